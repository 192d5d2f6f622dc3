"""Fits and checkpoints as they are stored, with their versions and migrations."""
