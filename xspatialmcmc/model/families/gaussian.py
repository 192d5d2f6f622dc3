"""The field plus Gaussian noise."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...approximations.pseudo_observations import PseudoObservations
from ...checks import is_number, one_of, positive
from ...errors import Argument, InputError, Message
from ...options import Prior
from ..observations import Observations
from ..variogram import nugget
from .base import LogNormal

NOISE_MODES = ("sample", "variogram")


def site_means(observations: Observations) -> PseudoObservations:
    """Weighted means at the sites. Differences within a site are pure noise, and independent of its mean."""
    (sites, site), weights, trend = observations.by_site, observations.weights, observations.least_squares
    columns, site_weights = np.column_stack([trend.orthogonal, trend.residual]), np.bincount(site, weights)
    means = np.column_stack([np.bincount(site, weights * column) / site_weights for column in columns.T])
    deviations = (columns - means[site]) * (np.bincount(site) > 1)[site, None]
    within = deviations.T @ (deviations * weights[:, None])
    # The last term makes the flat prior on β flat with density one in the user's units.
    constant = (
        np.log(site_weights).sum() - np.log(weights).sum() + np.log(trend.triangle.diagonal() ** 2).sum()
    )
    return PseudoObservations(sites, means, 1 / site_weights, within, len(site), float(constant))


@dataclass(frozen=True)
class Gaussian:
    noise: LogNormal

    pseudo_observations = staticmethod(site_means)

    @classmethod
    def for_data(cls, given: Any, observations: Observations) -> "Gaussian":
        """From the argument `noise_variance`."""
        residual = observations.least_squares.residual
        variance, argument = float(residual.var()), partial(Argument, "noise_variance")
        if isinstance(given, Prior):
            if given.tau:
                raise InputError("The noise variance does not vary over space, so its Prior takes no tau.")
            return cls(LogNormal(float(given.median), 1.0 if given.sd is None else float(given.sd)))
        if is_number(given):
            if given == 0:
                cure = f"For exact data give a tiny one, such as {1e-6 * variance:.1g}."
                raise InputError(
                    argument(), f" must be above zero, or the model is singular at a knot. {cure}"
                )
            return cls(LogNormal(positive("noise_variance", given)))
        one_of("noise_variance", given, NOISE_MODES, "a number, a Prior, a variable")
        at_origin = nugget(observations.points, residual)
        if given == "sample":
            return cls(LogNormal(float(np.clip(at_origin, 0.01 * variance, 0.5 * variance)), 2.0))
        if at_origin < (least := 1e-4 * variance):
            found = (
                f"The variogram shows no noise at the origin, so the noise variance is set to {least:.3g}, "
            )
            cure = Message("a ten-thousandth of the data's. ", argument("sample"), " would learn it.")
            warnings.warn(Message(found, cure), stacklevel=5)
        return cls(LogNormal(max(at_origin, least)))

    @property
    def priors(self) -> dict[str, LogNormal]:
        return {"noise_variance": self.noise}

    def dispersion(self, parameters: Mapping[str, float]) -> float:
        return parameters["noise_variance"]

    def gradient(self, by_log_dispersion: float) -> dict[str, float]:
        return {"noise_variance": by_log_dispersion}

    def draw(
        self,
        field: np.ndarray,
        parameters: Mapping[str, float],
        weights: np.ndarray | float,
        normals: np.ndarray,
    ) -> np.ndarray:
        return field + np.sqrt(self.dispersion(parameters) / weights) * normals
