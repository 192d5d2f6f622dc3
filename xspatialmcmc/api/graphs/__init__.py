"""The Dask graphs of lazy results."""
