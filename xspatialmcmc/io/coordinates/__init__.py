"""From columns of a table to x, y and their CRS."""
