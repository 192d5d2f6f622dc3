"""Users' files: tables, vector files, rasters and GeoTIFF."""
