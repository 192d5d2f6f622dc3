from _xspatialmcmc_command import main

main()
