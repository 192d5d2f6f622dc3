"""What the data say of the prior itself, under Laplace's approximation at the mode."""

from collections.abc import Sequence

import numpy as np

from .posterior import State

_ROUNDS = 25


def likelihood_information(precision: np.ndarray) -> np.ndarray:
    """The curvature less the prior's, held to be positive."""
    values, axes = np.linalg.eigh(precision - np.eye(len(precision)))
    return (axes * np.maximum(values, 0.0)) @ axes.T


def best_scales(mode: State, information: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """For each group of θ's entries, the factor on their prior sd that maximises the evidence (MacKay, 1992)."""
    pull, scales = information @ mode.theta + mode.gradient + mode.theta, np.ones(len(information))
    for _ in range(_ROUNDS):
        covariance = np.linalg.inv(information * np.outer(scales, scales) + np.eye(len(scales)))
        mean, learnt = covariance @ (scales * pull), 1 - covariance.diagonal()
        for group in groups:
            scales[group] *= np.sqrt((mean[group] @ mean[group] + 1e-9) / (learnt[group].sum() + 1e-9))
    return np.array([scales[group][0] for group in groups])
