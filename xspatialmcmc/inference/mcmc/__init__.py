"""Markov chain Monte Carlo: the paper's moves, Hamiltonian ones, and their tuning."""
