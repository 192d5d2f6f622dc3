"""Coordinate systems, points, grids and polygons. Nothing here knows the model."""
