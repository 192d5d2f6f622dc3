"""Which entry of θ is which parameter. No other module indexes θ."""

from collections.abc import Mapping

import numpy as np

from ..covariance.surfaces import Surfaces
from ..errors import NumericalError
from .families.base import LogNormal


class ParameterLayout:
    """θ lists the surfaces' free coefficients, then the family's free parameters, each standard normal a priori."""

    def __init__(self, surfaces: Surfaces, priors: Mapping[str, LogNormal]) -> None:
        self.surfaces, self._priors = surfaces, priors
        self._free = np.flatnonzero(surfaces.prior_sd)
        self._names = [name for name, prior in priors.items() if prior.sd]
        self.prior_sd = self._pack(surfaces.prior_sd, {name: prior.sd for name, prior in priors.items()})
        self.size = len(self.prior_sd)
        # Each entry's row and column among the coefficients, and -1 for a parameter of the family.
        rows, columns = np.divmod(self._free, len(surfaces.priors))
        self.function, self.surface = (
            np.r_[index, [-1] * len(self._names)].astype(int) for index in (rows, columns)
        )
        self.is_weight = self.function > 0
        self.is_fine = self.function >= surfaces.first_fine
        # Which of the surfaces' τ scales each entry, and -1 for none.
        self.tau = np.where(self.is_fine, len(surfaces.priors), np.where(self.is_weight, self.surface, -1))

    def _pack(self, coefficients: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
        return np.append(coefficients.flat[self._free], [parameters[name] for name in self._names])

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        coefficients = self.surfaces.prior_mean.copy()
        coefficients.reshape(-1)[self._free] += (self.prior_sd * theta)[: len(self._free)]
        return coefficients

    def parameters(self, theta: np.ndarray) -> dict[str, float]:
        logs = dict(zip(self._names, (self.prior_sd * theta)[len(self._free) :], strict=True))
        if not all(abs(value) < 200 for value in logs.values()):
            raise NumericalError(f"{' or '.join(logs)} is out of range")
        return {name: prior.value(logs.get(name, 0.0)) for name, prior in self._priors.items()}

    def theta(self, coefficients: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
        """The coefficients may be those of another basis, whose weights are then cut off or filled up with zeros."""
        change = np.zeros_like(self.surfaces.prior_mean)
        change[: len(coefficients)] = coefficients[: len(change)]
        logs = {name: self._priors[name].shift(parameters[name]) for name in self._names}
        return self._pack(change - self.surfaces.prior_mean, logs) / self.prior_sd

    def gradient(self, by_coefficients: np.ndarray, by_log_parameters: Mapping[str, float]) -> np.ndarray:
        return self._pack(by_coefficients, by_log_parameters) * self.prior_sd
