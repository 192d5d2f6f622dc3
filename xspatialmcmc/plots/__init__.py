"""Pictures of fits and draws, on matplotlib, which is imported only when one is drawn."""
