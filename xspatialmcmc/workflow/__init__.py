"""Fit, predict and summarise: strips labels, builds Dask graphs, and puts labels back."""
