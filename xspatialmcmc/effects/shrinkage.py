"""The prior sds τ of many groups of coefficients, most of which may be useless, by adaptive shrinkage.

    y = Σⱼ Xⱼ βⱼ + e,        e ~ N(0, σ² I),        βⱼ ~ Σₖ πₖ N(0, sₖ² I)

The scales sₖ are a fixed grid that starts at zero. The weights π are learnt, apart for each kind of group, so that
among many useless covariates a new one must show more before it is believed. The posterior is approximated as a product
over the groups, which are updated in turn (Kim, Wang, Carbonetto and Stephens, 2024). A group's τ² is then the
posterior mean of its s².
"""

from collections.abc import Sequence

import numpy as np

_SCALES = np.r_[0.0, np.geomspace(0.01, 2.0, 12)]  # in sds of the values
# Pseudo-counts for π. As in Stephens (2017), they lean ten to one towards a useless group.
_PRIOR_COUNTS = np.r_[10.0, np.full(len(_SCALES) - 1, 1 / (len(_SCALES) - 1))]
_MOST_SWEEPS = 30
_STEPS_FOR_WEIGHTS = 100
_SETTLED = 1e-4  # the mean squared change of the fit in a sweep, over σ²


def _log_weights(log_evidences: np.ndarray) -> np.ndarray:
    """log π, by expectation maximisation from the (group, scale) evidences. Near scales take many steps to part."""
    evidences = np.exp(log_evidences - log_evidences.max(axis=1, keepdims=True))
    counts = _PRIOR_COUNTS
    for _ in range(_STEPS_FOR_WEIGHTS):
        counts = _PRIOR_COUNTS + counts * (evidences.T @ (1 / (evidences @ counts)))
    return np.log(counts)


def learn_taus(
    designs: Sequence[np.ndarray], kinds: Sequence[str], response: np.ndarray, freedom: int, unit: float
) -> tuple[np.ndarray, float]:
    """Each group's τ, and σ². The response has `freedom` degrees of freedom, and `unit` is the sd of the values."""
    variances = (unit * _SCALES[:, None]) ** 2
    # In the eigenvectors of a group's cross products, its coefficients are independent.
    spectra = [np.linalg.eigh(design.T @ design) for design in designs]
    sizes = [values.clip(0) for values, _ in spectra]
    rotated = [vectors.T @ design.T for design, (_, vectors) in zip(designs, spectra, strict=True)]
    means = [np.zeros(len(size)) for size in sizes]
    kind = np.unique(kinds, return_inverse=True)[1]
    chances = np.empty((len(designs), len(_SCALES)))
    log_evidences = np.zeros(chances.shape)
    residual = response.copy()
    noise = float(residual @ residual) / freedom
    # The strongest groups go first, or their correlated neighbours would take their share.
    strengths = [
        ((part @ response) ** 2).sum() / (size.sum() + 1e-300)
        for part, size in zip(rotated, sizes, strict=True)
    ]

    for _ in range(_MOST_SWEEPS):
        log_weights = [_log_weights(log_evidences[kind == k]) for k in range(kind.max() + 1)]
        before = residual.copy()
        uncertainty = 0.0
        for j in np.argsort(strengths, kind="stable")[::-1]:
            products = rotated[j] @ residual + sizes[j] * means[j]
            shrunken = variances / (noise + variances * sizes[j])  # (scale, coefficient)
            gains = shrunken * products**2 / noise - np.log1p(variances * sizes[j] / noise)
            log_evidences[j] = gains.sum(axis=1) / 2
            log_odds = log_evidences[j] + log_weights[kind[j]]
            odds = np.exp(log_odds - log_odds.max())
            chances[j] = odds / odds.sum()
            mean = chances[j] @ shrunken * products
            residual -= (mean - means[j]) @ rotated[j]
            means[j] = mean
            uncertainty += (chances[j] @ (noise * shrunken + (shrunken * products) ** 2) - mean**2) @ sizes[j]
        noise = float(residual @ residual + uncertainty) / freedom
        if ((residual - before) ** 2).sum() < _SETTLED * freedom * noise:
            break
    return np.sqrt(chances @ variances[:, 0]), noise
