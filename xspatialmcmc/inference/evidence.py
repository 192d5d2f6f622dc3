"""What the data say of τ, under Laplace's approximation of the evidence."""

import numpy as np

from .metric import Metric
from .mode import is_near_mode
from .posterior import Posterior, State

_LEAST_TAU, _MOST_TAU = 0.03, 0.6
_MEAN_TAU = 0.2  # of an exponential prior (Simpson et al., 2017)
_FACTORS = np.geomspace(1 / 10, 3, 80)


def learn_taus(posterior: Posterior, state: State, matrix: np.ndarray, unset: np.ndarray) -> np.ndarray:
    """One update of the `unset` τ, from the information `matrix`. A surface that hardly varies is made constant.

    Each weight's evidence is taken with the others' priors held (Tipping and Faul, 2003). That has the fixed point
    of MacKay's update, and gets there in two or three.
    """
    layout, taus = posterior.layout, posterior.layout.surfaces.taus
    root = Metric.from_precision(state.theta, matrix + np.eye(layout.size)).root
    mean, variance = state.theta + root @ (state.gradient @ root), np.einsum("ij,ij->i", root, root)
    # Far from the mode, the quadratic model is not trusted to switch a surface off.
    factors = (
        _FACTORS
        if is_near_mode(posterior, ((state.gradient @ root) ** 2).sum() / 2)
        else _FACTORS[_FACTORS > 0.5]
    )
    for k in np.flatnonzero(unset & (taus > 0)):
        weights, options = layout.tau == k, np.minimum(taus[k] * factors, _MOST_TAU)
        ratio = (options[:, None] / taus[k]) ** 2
        spread = 1 + ratio * (1 / variance[weights] - 1)
        evidence = (ratio * (mean / variance)[weights] ** 2 / spread - np.log(spread)).sum(axis=1)
        if posterior.family.link:  # sparse counts leave the evidence so flat that its peak is chance
            evidence -= 2 * options / _MEAN_TAU
        best = options[evidence.argmax()]
        taus[k] = best * (best >= _LEAST_TAU)
    return taus
