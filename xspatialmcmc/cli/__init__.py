"""The work of the command `xspatialmcmc`. Its options stand outside the package, so that help is quick."""
