"""What the data say of the prior itself, under Laplace's approximation at the mode."""

from collections.abc import Sequence

import numpy as np

from .posterior import Point

_ROUNDS = 25


def likelihood_information(precision: np.ndarray) -> np.ndarray:
    """The curvature less the prior's, held to be positive."""
    values, axes = np.linalg.eigh(precision - np.eye(len(precision)))
    return (axes * np.maximum(values, 0.0)) @ axes.T


def best_scales(mode: Point, information: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """For each group of θ's entries, the factor on their prior sd that maximises the evidence (MacKay, 1992)."""
    pull, scales = information @ mode.theta + mode.slope + mode.theta, np.ones(len(information))
    for _ in range(_ROUNDS):
        covariance = np.linalg.inv(information * np.outer(scales, scales) + np.eye(len(scales)))
        mean, learnt = covariance @ (scales * pull), 1 - covariance.diagonal()
        for own in groups:
            scales[own] *= np.sqrt((mean[own] @ mean[own] + 1e-9) / (learnt[own].sum() + 1e-9))
    return np.array([scales[own][0] for own in groups])
