"""What the data say of τ, under Laplace's approximation of the evidence."""

from collections.abc import Iterable

import numpy as np

from ..defaults import DEFAULTS
from .metric import Metric
from .mode import is_near_mode
from .posterior import Posterior, State

_FACTORS = np.geomspace(1 / 10, 3, 80)  # by which one update may change a τ


def learn_taus(
    posterior: Posterior, state: State, matrix: np.ndarray, blocks: Iterable[str]
) -> dict[str, float]:
    """One update of these blocks' τ, from the information `matrix`. A surface that hardly varies is made constant.

    Each weight's evidence is taken with the priors of the others held fixed (Tipping and Faul, 2003). That has the
    same fixed point as MacKay's update, and reaches it in two or three steps.
    """
    root = Metric.from_precision(state.theta, matrix + np.eye(posterior.size)).root
    whitened_gradient = state.gradient @ root
    mean = state.theta + root @ whitened_gradient
    variance = np.einsum("ij,ij->i", root, root)
    factors = _FACTORS
    if not is_near_mode(posterior, whitened_gradient @ whitened_gradient / 2):
        factors = factors[
            factors > 0.5
        ]  # From afar, the quadratic model is not trusted to switch a surface off.

    taus = {}
    for key in blocks:
        block, _, entries = posterior.layout.blocks[key]
        options = np.minimum(block.tau * factors, block.most_tau)
        ratio = (options[:, None] / block.tau) ** 2
        spread = 1 + ratio * (1 / variance[entries] - 1)
        log_evidence = (ratio * (mean / variance)[entries] ** 2 / spread - np.log(spread)).sum(axis=1) / 2
        if posterior.family.link:  # Sparse counts leave the evidence so flat that its peak is chance.
            log_evidence -= options / DEFAULTS.mean_tau_under_link
        best = float(options[log_evidence.argmax()])
        taus[key] = best if best >= DEFAULTS.least_tau else 0.0
    return taus
