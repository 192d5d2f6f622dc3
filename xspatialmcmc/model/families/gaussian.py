"""The field plus Gaussian noise, with any rows known only to lie beyond a limit."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from ...checks import is_number, one_of, positive
from ...defaults import DEFAULTS
from ...errors import Argument, InputError, Message, warn
from ...options import Prior
from ..gaussian_rows import GaussianRows
from ..responses import Responses
from ..variogram import nugget
from .base import Family, LogNormal, Parameters, Tilted

NOISE_MODES = ("sample", "variogram")
# As a share of the data's variance. With less, sites that nearly coincide would make the covariance singular.
_LEAST_NOISE = 1e-7


def _rounding_variance(values: np.ndarray) -> float:
    """That of a typical row's rounding error. A value that occurs only once is taken as not rounded."""
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) < 3:
        return 0.0
    steps = np.where(counts > 1, np.gradient(distinct), 0.0)
    return float(np.median(steps[which]) ** 2 / 12)


def noise_prior(given: Any, observations: GaussianRows) -> LogNormal:
    """From the argument `noise_variance`."""
    residual = observations.least_squares.residual
    variance = float(residual.var())
    argument = partial(Argument, "noise_variance")
    if isinstance(given, Prior):
        if given.tau:
            raise InputError("The noise variance does not vary over space, so its Prior takes no tau.")
        return LogNormal(float(given.median), 1.0 if given.sd is None else float(given.sd))
    if is_number(given):
        if given == 0:
            cure = f"For exact data give a tiny one, such as {1e-6 * variance:.1g}."
            raise InputError(argument(), f" must be above zero, or the model can be singular. {cure}")
        return LogNormal(positive("noise_variance", given))
    one_of("noise_variance", given, NOISE_MODES, "a number, a Prior, a variable")
    at_origin = nugget(observations.points, residual)
    if given == "sample":
        floor = min(max(_rounding_variance(observations.values), _LEAST_NOISE * variance), 0.25 * variance)
        center = float(np.clip(at_origin - floor, 0.01 * variance, 0.5 * variance))
        return LogNormal(floor + center, DEFAULTS.sd_of_log_noise, low=floor)
    if at_origin < (least := 1e-4 * variance):
        found = f"The variogram shows no noise at the origin, so the noise variance is set to {least:.3g}, "
        cure = Message("a ten-thousandth of the data's. ", argument("sample"), " would learn it.")
        warn(Message(found, cure))
    return LogNormal(max(at_origin, least))


def with_noise(responses: Responses, mean: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Tilted:
    """Rows lie along the last axis of `noise`."""
    total, beyond = variance + noise, responses.censored != 0
    z = (responses.values - mean) / np.sqrt(total)
    # The log density, and its first two derivatives by the mean in units of the total sd.
    log_density, gradient, curvature = -(z * z + np.log(2 * math.pi * total)) / 2, z, np.ones_like(z)
    side = responses.censored[beyond]
    inside = -side * z[..., beyond]
    hazard = math.sqrt(2 / math.pi) / erfcx(-inside / math.sqrt(2))
    log_density[..., beyond], gradient[..., beyond] = log_ndtr(inside), side * hazard
    curvature[..., beyond] = np.clip(hazard * (hazard + inside), 0, 1)
    return Tilted(
        log_density,
        mean + gradient * variance / np.sqrt(total),
        variance * (noise + (1 - curvature) * variance) / total,
    )


@dataclass(frozen=True)
class Gaussian(Family):
    is_censored: bool = False

    name = "gaussian"

    @classmethod
    def for_data(cls, option: Any, noise: Any, responses: Responses, rough: GaussianRows) -> Self:
        return cls({"noise_variance": noise_prior(noise, rough)}, bool(responses.censored.any()))

    @property
    def is_exact(self) -> bool:
        return not self.is_censored

    def tilted(
        self, responses: Responses, mean: np.ndarray, variance: np.ndarray, parameters: Parameters
    ) -> Tilted:
        return with_noise(responses, mean, variance, parameters["noise_variance"] / responses.weights)

    def moments(
        self, mean: np.ndarray, variance: np.ndarray, weights: Any, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        return mean, variance + parameters["noise_variance"] / weights

    def above(self, values: Any, field: np.ndarray, weights: Any, parameters: Parameters) -> np.ndarray:
        return ndtr((field - values) * np.sqrt(weights / parameters["noise_variance"]))

    def draw(
        self, field: np.ndarray, weights: Any, parameters: Parameters, normals: np.ndarray
    ) -> np.ndarray:
        return field + np.sqrt(parameters["noise_variance"] / weights) * normals[0]
