"""The model written out densely, in NumPy and SciPy, from what the public interface reports."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from scipy.special import gamma, kv

from .helpers import as_points


def kanter(x):
    safe = np.where(x == 0, 1.0, x)
    inside = (1 - safe) * np.sin(2 * np.pi * safe) / (2 * np.pi * safe) + np.sin(np.pi * safe) ** 2 / (
        np.pi**2 * safe
    )
    return np.where(x == 0, 1.0, np.where(x < 1, inside, 0.0))


def rotations(angles, dimension):
    """Columns are the axes."""
    if dimension == 1:
        return np.ones((len(angles), 1, 1))
    angles = np.reshape(angles, (len(angles), -1))
    angles = np.pad(angles, ((0, 0), (0, 3 - angles.shape[1]))) * [1, -1, 1]
    return Rotation.from_euler("ZYX", angles).as_matrix()[:, :dimension, :dimension]


def parent_covariance(sites, sd, smoothness, range, angle):
    axes = rotations(angle, sites.shape[1])
    shape = (axes * range[:, None, :] ** 2) @ axes.transpose(0, 2, 1) / (4 * smoothness[:, None, None])
    mean_shape, nu = (shape[:, None] + shape[None]) / 2, (smoothness[:, None] + smoothness[None]) / 2
    lag = sites[:, None] - sites[None]
    q = np.sqrt((lag * np.linalg.solve(mean_shape, lag[..., None])[..., 0]).sum(axis=-1))
    safe = np.where(q == 0, 1.0, q)
    bessel = np.where(q == 0, gamma(nu) * 2 ** (nu - 1), safe**nu * kv(nu, safe))
    amplitude = sd * np.linalg.det(shape) ** 0.25 / np.sqrt(gamma(smoothness) * 2 ** (smoothness - 1))
    return np.outer(amplitude, amplitude) * bessel / np.sqrt(np.linalg.det(mean_shape))


def main_term(covariance, weights, sites):
    """Its matrix, from the local parameters that the package reports."""
    local = {
        name: values for (term, name), values in covariance.natural(sites, weights).items() if term == "main"
    }
    return parent_covariance(sites, **{"angle": np.zeros(len(sites))} | local)


def marginal_log_likelihood(covariance, terms, values):
    """log ∫ N(values | terms β, covariance) dβ."""
    precision = np.linalg.inv(covariance)
    information = terms.T @ precision @ terms
    residual = values - terms @ np.linalg.solve(information, terms.T @ precision @ values)
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return -0.5 * (
        determinants + residual @ precision @ residual + np.subtract(*terms.shape) * np.log(2 * np.pi)
    )


class DenseDraw:
    """One posterior draw of a fit to data without a CRS, whose target is `value`."""

    def __init__(self, fit, draw=-1):
        self.fit = fit.isel(chain=[0], draw=[draw])
        self.sites = np.column_stack([fit["constant_data"][axis] for axis in fit["knots"]["axis"].values])
        self.values = fit["observed_data"]["value"].values
        self.beta = self.fit["posterior"]["beta"].values[0, 0]
        self.noise = self.fit["posterior"]["noise_variance"].item()
        self.knots = self.fit["knots"]["location"].values[0, 0, : self.fit["posterior"]["n_knots"].item()]

    def parts(self, sites):
        """The covariances of the predictive process and of the tapered remainder."""
        every, count = np.vstack([sites, self.knots]), len(sites)
        local = self.fit.nsgp.parameters(as_points(every)).isel(chain=0, draw=0).compute()
        natural = {name: np.zeros(len(every)) for name in ("angle", "long_angle")} | {
            name: local[name].values for name in local
        }
        parent = sum(
            parent_covariance(
                every, *(natural[prefix + name] for name in ("sd", "smoothness", "range", "angle"))
            )
            for prefix in ("", "long_")
            if f"{prefix}sd" in natural
        )
        low_rank = parent[:count, count:] @ np.linalg.solve(parent[count:, count:], parent[count:, :count])
        return low_rank, kanter(cdist(sites, sites) / self.fit.attrs.get("taper_length", np.inf)) * (
            parent[:count, :count] - low_rank
        )

    def terms(self, sites):
        return np.column_stack([np.ones(len(sites)), sites])[:, : len(self.beta)]

    def conditional(self, points, component="process"):
        """The mean and covariance at `points`, given the data and this draw's parameters."""
        count = len(self.sites)
        low_rank, remainder = self.parts(np.vstack([self.sites, points]))
        wanted = low_rank if component == "smooth" else low_rank + remainder
        data = (low_rank + remainder)[:count, :count] + self.noise * np.eye(count)
        weights = np.linalg.solve(data, wanted[:count, count:]).T
        mean = self.terms(points) @ self.beta + weights @ (self.values - self.terms(self.sites) @ self.beta)
        covariance = wanted[count:, count:] - weights @ wanted[:count, count:]
        return mean, covariance + (component == "observation") * self.noise * np.eye(len(points))
