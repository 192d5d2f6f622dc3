"""Markov chain Monte Carlo on plain arrays: the target, its moves, their tuning, and chains."""
