"""Simulation-based calibration (Talts et al., 2018). Run `make calibration`.

Parameters are drawn from a fixed prior, and data from the model. If fitting and prediction are right, each
true value has a uniform rank among its posterior draws.
"""
