"""The stages from a file to typed columns: bytes, text, rows, header, extent, columns."""
