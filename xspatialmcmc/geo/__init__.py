"""Points, coordinate systems, grids and GeoTIFF. Nothing here knows the model."""
