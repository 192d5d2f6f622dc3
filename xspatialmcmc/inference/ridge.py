"""Straighten the ridge along which sd, smoothness and range trade off.

Dense data pin down only the height of the spectrum at the scale of their spacing (Zhang, 2004). That holds
log sd to a curved function of smoothness and range, and a trajectory that runs straight falls off the curve.
So the sampler moves in φ, where θ = φ + shift(φ) adds the curved part to the weights of log sd. The shift
depends on the other weights alone, so it preserves volume.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln, ndtr

from ..covariance.placement import typical_spacing
from ..covariance.surfaces import Probit, Surface
from .posterior import Posterior

_PROBES_PER_FUNCTION = 8
_INFORMATION_PER_SITE = 2.0  # about log sd, as for any normal value


@dataclass(frozen=True, eq=False)
class Ridge:
    """At some probe sites, the probit of smoothness and the log of range over spacing are linear in θ."""

    anchor: np.ndarray
    at_anchor: np.ndarray  # (2, probe)
    by_theta: np.ndarray  # (2, probe, θ)
    projection: np.ndarray  # (θ, probe): from a change of log sd to its weights
    bounds: tuple[float, float]  # smoothness's offset and span
    dimension: int

    @classmethod
    def around(cls, posterior: Posterior, theta: np.ndarray) -> "Ridge":
        layout = posterior.layout
        sites = posterior.sites
        covariance = posterior.approximation.covariance
        main = covariance.terms[0]
        # The ridge is broad, so blocks with many local functions are left out of it.
        functions = sum(len(group.entries) for group in layout.surfaces.groups if not group.basis.is_sparse)
        count = min(len(sites), _PROBES_PER_FUNCTION * functions)
        probes = sites[np.linspace(0, len(sites) - 1, count).astype(int)]

        def jacobian(surface: Surface) -> np.ndarray:
            """Of the surface's predictor at the probes, by θ."""
            out = np.zeros((count, layout.size))
            for block in surface.blocks:
                if not block.basis.is_sparse and (free := layout.blocks.get(surface.key(block.basis))):
                    out[:, free.entries] = block.basis.design(covariance.axes.named(probes)) * free.block.tau
            return out

        sizes = [main.shape[k] for k in main.anisotropy.sizes]
        by_theta = np.array([jacobian(main.smoothness), np.mean(list(map(jacobian, sizes)), axis=0) / 2])
        mean_log_range = np.mean([surface.level.mean for surface in sizes]) / 2 - math.log(
            typical_spacing(sites)
        )
        at_anchor = np.c_[[main.smoothness.level.mean, mean_log_range]] + by_theta @ theta

        # Ridge regression finds the change of weights that gives a change of log sd at the probes.
        log_sd = jacobian(main.loading)
        is_used = log_sd.any(axis=0)
        log_sd = log_sd[:, is_used]
        penalty = np.eye(log_sd.shape[1]) * count / (_INFORMATION_PER_SITE * len(sites))
        projection = np.zeros((layout.size, count))
        projection[is_used] = np.linalg.solve(log_sd.T @ log_sd + penalty, log_sd.T)

        link = main.smoothness.link
        assert isinstance(link, Probit)
        return cls(
            theta, at_anchor, by_theta, projection, (link.offset, link.span), main.anisotropy.dimension
        )

    def _log_sd(self, where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On the ridge, up to a constant, and its derivatives by the two rows of `where`."""
        probit, log_range = where
        offset, span = self.bounds
        half = self.dimension / 2
        nu = offset + span * ndtr(np.maximum(probit, -8))
        log_4_nu = np.log(4 * nu)
        value = nu * log_range - (nu * log_4_nu + gammaln(nu + half) - gammaln(nu)) / 2
        by_nu = log_range - (log_4_nu + 1 + digamma(nu + half) - digamma(nu)) / 2
        return value, np.array([by_nu * span * np.exp(-0.5 * probit**2) / math.sqrt(2 * math.pi), nu])

    @cached_property
    def _tangent(self) -> tuple[np.ndarray, np.ndarray]:
        return self._log_sd(self.at_anchor)

    def shift(self, theta: np.ndarray) -> np.ndarray:
        """θ - φ, given either."""
        change = self.by_theta @ (theta - self.anchor)
        value, slopes = self._tangent
        return self.projection @ (
            self._log_sd(self.at_anchor + change)[0] - value - (slopes * change).sum(axis=0)
        )

    def straightened(self, theta: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A gradient by φ, from that by θ."""
        where = self.at_anchor + self.by_theta @ (theta - self.anchor)
        by_probes = (self._log_sd(where)[1] - self._tangent[1]) * (gradient @ self.projection)
        return gradient + by_probes.ravel() @ self.by_theta.reshape(by_probes.size, -1)
