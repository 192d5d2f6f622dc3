"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021) of (chain, draw) arrays."""

import numpy as np
from scipy.special import ndtri

MIN_DRAWS = 4


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ordered = np.sort(
        draws, axis=None
    )  # ties share their ranks. Importing scipy.stats for this would take a second
    ranks = (np.searchsorted(ordered, draws) + np.searchsorted(ordered, draws, side="right") + 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """The mean variance within chains, and the estimate of the posterior's that adds the variance between."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def r_hat(draws: np.ndarray) -> float:
    """The worse of the values for location and for spread. Chains that stand still apart give infinity."""
    if draws.shape[1] < MIN_DRAWS:
        return np.nan
    chains = _split(draws)
    within, total = np.transpose(
        [_variances(_normal_scores(c)) for c in (chains, np.abs(chains - np.median(chains)))]
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(np.fmax(*(total / within))))


def ess_bulk(draws: np.ndarray) -> float:
    """Autocorrelations are summed in pairs for as long as those stay positive, and held to a falling sequence."""
    if draws.shape[1] < MIN_DRAWS or np.ptp(_split(draws)) == 0:
        return np.nan
    chains = _normal_scores(_split(draws))
    length, (within, total) = chains.shape[1], _variances(chains)
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(spectrum.mean(axis=0))[:length] / length) / total
    correlation[0] = 1.0
    pairs = correlation[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlation[2 * last], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
