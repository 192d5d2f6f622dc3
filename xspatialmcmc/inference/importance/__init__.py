"""Adaptive importance sampling, for few sites."""
