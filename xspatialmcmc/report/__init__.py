"""The report on a fit: one self-contained HTML page for a reader who is no statistician."""
