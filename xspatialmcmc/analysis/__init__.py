"""What is done with results: summaries, zones, scores and diagnostics."""
