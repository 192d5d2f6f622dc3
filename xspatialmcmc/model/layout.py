"""Which entry of θ is which parameter."""

from collections.abc import Mapping

import numpy as np

from ..covariance.surfaces import Placed, Surfaces
from ..errors import NumericalError
from .families.base import LogNormal


class ParameterLayout:
    """θ lists the surfaces' free weights, then the family's free parameters. Each is standard normal a priori."""

    def __init__(self, surfaces: Surfaces, priors: Mapping[str, LogNormal]) -> None:
        self.surfaces = surfaces
        self._priors = priors
        self._free = np.flatnonzero(surfaces.prior_sd)
        self._names = [name for name, prior in priors.items() if prior.sd]
        self.prior_sd = self._pack(surfaces.prior_sd, {name: prior.sd for name, prior in priors.items()})
        self.size = len(self.prior_sd)
        # The free blocks, with the positions of their weights in θ.
        self.blocks: dict[str, Placed] = {
            key: placed._replace(entries=np.searchsorted(self._free, placed.entries))
            for key, placed in surfaces.blocks.items()
            if placed.block.tau
        }
        # The entries that let a surface vary, as against its level and the family's parameters.
        self.is_local = self._pack(~surfaces.is_level, dict.fromkeys(priors, 0.0)).astype(bool)

    def _pack(self, weights: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
        return np.append(weights[self._free], [parameters[name] for name in self._names])

    def weights(self, theta: np.ndarray) -> np.ndarray:
        """For one θ, or for each of its rows."""
        weights = np.zeros((*theta.shape[:-1], 1)) + self.surfaces.prior_mean
        weights[..., self._free] += (self.prior_sd * theta)[..., : len(self._free)]
        return weights

    def parameters(self, theta: np.ndarray) -> dict[str, float]:
        logs = dict(zip(self._names, (self.prior_sd * theta)[len(self._free) :].tolist(), strict=True))
        if not all(abs(value) < 200 for value in logs.values()):
            raise NumericalError(f"{' or '.join(logs)} is out of range")
        return {name: prior.value(logs.get(name, 0.0)) for name, prior in self._priors.items()}

    def theta(self, named_weights: Mapping[str, np.ndarray], parameters: Mapping[str, float]) -> np.ndarray:
        """The weights may be those of another covariance. A block that they lack is at its prior mean."""
        change = self.surfaces.from_names(named_weights) - self.surfaces.prior_mean
        logs = {name: self._priors[name].shift(parameters[name]) for name in self._names}
        return self._pack(change, logs) / self.prior_sd

    def gradient(self, by_weights: np.ndarray, by_log_parameters: Mapping[str, float]) -> np.ndarray:
        return self._pack(by_weights, by_log_parameters) * self.prior_sd
