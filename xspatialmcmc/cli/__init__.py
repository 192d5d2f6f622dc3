"""The command `xspatialmcmc`."""
