"""Conditional simulation on plain arrays: one joint field for each posterior draw."""
