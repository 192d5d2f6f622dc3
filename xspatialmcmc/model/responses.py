"""What was measured in each row."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr


class Responses(NamedTuple):
    """The values as they were recorded, but for any transform."""

    values: np.ndarray
    weights: np.ndarray  # the exposure, the trials, or the precision over that of a row with the mean noise
    censored: np.ndarray  # -1 where the true value lies below this one, 1 above, and otherwise 0

    def subset(self, rows: np.ndarray | slice) -> "Responses":
        return Responses(*(column[rows] for column in self))

    def imputed(self) -> tuple[np.ndarray, float]:
        """The values, with each limit replaced by the mean beyond it, and the variance which that leaves out.

        Both come from one normal distribution for all the rows, fitted to values and limits alike (Cohen, 1959).
        """
        is_limit = self.censored != 0
        if not is_limit.any():
            return self.values, 0.0
        center = self.values.mean()
        unit = self.values.std()
        measured = (self.values[~is_limit] - center) / unit
        limits = (self.values[is_limit] - center) / unit
        side = self.censored[is_limit]

        def cost(x: np.ndarray) -> float:
            mean, log_sd = x
            of_measured = (((measured - mean) * np.exp(-log_sd)) ** 2 / 2 + log_sd).sum()
            of_limits = -log_ndtr(side * (mean - limits) * np.exp(-log_sd)).sum()
            of_weak_prior = log_sd**2 / 18
            return (of_measured + of_limits + of_weak_prior) / len(self.values)

        mean, log_sd = minimize(cost, np.zeros(2), method="Nelder-Mead").x
        z = side * (mean - limits) * np.exp(-log_sd)
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        values = self.values.copy()
        values[is_limit] = center + unit * (mean + side * np.exp(log_sd) * hazard)
        hidden = (unit * np.exp(log_sd)) ** 2 * np.clip(1 - hazard * (hazard + z), 0, 1).sum() / len(values)
        return values, float(hidden)
