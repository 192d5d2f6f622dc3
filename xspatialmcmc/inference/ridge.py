"""Straighten the ridge along which sd, smoothness and range trade off.

Dense data pin down only the height of the spectrum at the scale of their spacing (Zhang, 2004). That holds
log sd to a curved function of smoothness and range, and a trajectory that runs straight falls off the curve.
So the sampler moves in φ, where θ = φ + bend(φ) adds the curved part to the coefficients of log sd. The bend
depends on the other coefficients alone, so it preserves volume.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln, ndtr

from ..covariance.placement import typical_spacing
from ..covariance.surfaces import ANISOTROPY, SD, SMOOTHNESS
from .posterior import Posterior

_PROBES_PER_FUNCTION, _INFORMATION_PER_SITE = 8, 2.0


@dataclass(frozen=True, eq=False)
class Ridge:
    """At some probe sites, the probit of smoothness and the log of range over spacing are linear in θ."""

    anchor: np.ndarray
    at_anchor: np.ndarray  # (2, probe)
    by_theta: np.ndarray  # (2, probe, θ)
    projection: np.ndarray  # (θ, probe): from a change of log sd to its coefficients
    bounds: tuple[float, float]  # smoothness's offset and span
    dimension: int

    @classmethod
    def around(cls, posterior: Posterior, theta: np.ndarray) -> "Ridge":
        surfaces, sites = posterior.approximation.surfaces, posterior.approximation.observations.sites
        count = min(len(sites), _PROBES_PER_FUNCTION * (len(surfaces.centers) + 1))
        design = surfaces.design(sites[np.linspace(0, len(sites) - 1, count).astype(int)])
        layout = posterior.layout
        surface = np.where(layout.is_fine, -1, layout.surface)
        by_link = design[:, np.where(layout.is_fine, 0, layout.function)] * layout.prior_sd
        main = surfaces.materns[0]
        scales = np.arange(ANISOTROPY, ANISOTROPY + (1 if main.exponential else surfaces.dimension))
        links, log_sd = design @ layout.coefficients(theta)[: surfaces.first_fine], by_link[:, surface == SD]
        weight = _INFORMATION_PER_SITE * len(sites) / count
        projection = np.zeros(by_link.shape[::-1])
        projection[surface == SD] = np.linalg.solve(
            log_sd.T @ log_sd + np.eye(log_sd.shape[1]) / weight, log_sd.T
        )
        log_range = links[:, scales].mean(axis=1) / 2 - math.log(typical_spacing(sites))
        arrays = (
            theta,
            [links[:, SMOOTHNESS], log_range],
            [by_link * (surface == SMOOTHNESS), by_link * np.isin(surface, scales) / (2 * len(scales))],
            projection,
        )
        # In the order that a checkpoint gives back, as BLAS rounds by it.
        anchor, at_anchor, by_theta, projection = map(np.ascontiguousarray, arrays)
        return cls(
            anchor, at_anchor, by_theta, projection, tuple(main.bounds[SMOOTHNESS]), surfaces.dimension
        )

    def _log_sd(self, where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On the ridge, up to a constant, and its derivatives by the two rows of `where`."""
        (probit, log_range), (offset, span), half = where, self.bounds, self.dimension / 2
        nu = offset + span * ndtr(np.maximum(probit, -8))
        log_4_nu = np.log(4 * nu)
        value = nu * log_range - (nu * log_4_nu + gammaln(nu + half) - gammaln(nu)) / 2
        by_nu = log_range - (log_4_nu + 1 + digamma(nu + half) - digamma(nu)) / 2
        return value, np.array([by_nu * span * np.exp(-0.5 * probit**2) / math.sqrt(2 * math.pi), nu])

    @cached_property
    def _tangent(self) -> tuple[np.ndarray, np.ndarray]:
        return self._log_sd(self.at_anchor)

    def bend(self, theta: np.ndarray) -> np.ndarray:
        """θ - φ, given either."""
        change, (value, slopes) = self.by_theta @ (theta - self.anchor), self._tangent
        return self.projection @ (
            self._log_sd(self.at_anchor + change)[0] - value - (slopes * change).sum(axis=0)
        )

    def straightened(self, theta: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A gradient by φ, from that by θ."""
        where = self.at_anchor + self.by_theta @ (theta - self.anchor)
        pulls = (self._log_sd(where)[1] - self._tangent[1]) * (gradient @ self.projection)
        return gradient + pulls.ravel() @ self.by_theta.reshape(pulls.size, -1)
