"""The exact likelihood of few sites, for many draws of the parameters at once.

The site means are z = X β + e, where e ~ N(0, V) is the field plus the noise. With V = L L', the columns L⁻¹ [X z]
make the least-squares problem of `base.py`, without a low-rank part. A few hundred sites cost about as much this way
as by Vecchia's approximation, and need far less compiled code.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..covariance.covariance import Covariance
from ..covariance.kernel import Records, pair_covariances
from .site_means import SiteMeans


class Evaluations(NamedTuple):
    """Each array starts with the draw. A draw whose matrix cannot be factorised has NaN throughout."""

    log_likelihood: np.ndarray
    roots: np.ndarray  # as `Evaluation.root`
    # The density of each site given those before it, and then that of each repeat.
    log_precisions: np.ndarray  # the logarithm of the root of its conditional precision
    residuals: np.ndarray  # standardised, at the best β


class DenseLikelihood:
    def __init__(self, data: SiteMeans, covariance: Covariance) -> None:
        self.data = data
        self.covariance = covariance
        self._rows = covariance.axes.named(data.sites)
        self._designs = [group.basis.design(self._rows) for group in covariance.surfaces.groups]
        # The upper triangle by rows is LAPACK's packed lower triangle.
        count = len(data.sites)
        self._indptr = np.r_[0, np.arange(count, 0, -1).cumsum()]
        self._indices = np.triu_indices(count)[1].astype(np.int32)

    def _predictors(self, weights: np.ndarray) -> np.ndarray:
        """As (surface, draw, site)."""
        surfaces = self.covariance.surfaces
        out = np.zeros((len(surfaces.members), len(weights), len(self._rows)))
        for group, design in zip(surfaces.groups, self._designs, strict=True):
            for surface, entries in zip(group.surfaces, group.entries.T, strict=True):
                out[surface] += weights[:, entries] @ design.T
        return out

    def _whitened(self, predictors: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L⁻¹ [X z] and the diagonal of L, for each draw."""
        draws, sites = noise.shape
        empty = self.covariance.new_records(draws * sites)
        values = empty.values.reshape(len(empty.values), draws, sites, -1)
        self.covariance.fill_records(self._rows, predictors, values)
        errors = noise * self.data.variances
        columns = np.asfortranarray(self.data.columns)
        whitened = np.full((draws, *columns.shape), np.nan)
        diagonals = np.full((draws, sites), np.nan)
        for k in range(draws):
            records = Records(values[:, k], empty.dimension, empty.scaled)
            packed = pair_covariances(records, self._indptr, self._indices)
            packed[self._indptr[:-1]] += errors[k]
            square = lapack.dtpttr(sites, packed, "L")[0]
            factor, failed = lapack.dpotrf(square, lower=True, clean=False, overwrite_a=True)
            if not failed:
                whitened[k] = blas.dtrsm(1.0, factor, columns, lower=True)
                diagonals[k] = factor.diagonal()
        return whitened, diagonals

    def evaluate(self, weights: np.ndarray, dispersions: np.ndarray) -> Evaluations:
        """`weights` is (draw, weight)."""
        data = self.data
        predictors = self._predictors(weights)
        by_draw = zip(predictors.transpose(1, 0, 2), dispersions, strict=True)
        noise = np.array([self.covariance.noise_variances(*draw) for draw in by_draw])
        whitened, diagonals = self._whitened(predictors, noise)

        deviations, site, counts = data.repeats
        whitened = np.concatenate([whitened, deviations / np.sqrt(noise[:, site, None])], axis=1)
        log_precisions = -np.hstack([np.log(diagonals), np.log(noise[:, site]) / 2])

        roots = whitened.transpose(0, 2, 1) @ whitened + data.prior
        coefficients = np.zeros(roots.shape[:2])
        for k, products in enumerate(roots):
            root, failed = lapack.dpotrf(products, lower=True)
            roots[k] = np.nan if failed else root
            # The last row of the root's inverse is (-β, 1) over the root's last entry.
            coefficients[k] = lapack.dtrtri(roots[k], lower=True)[0][-1] * root[-1, -1]
        pivots = roots.diagonal(axis1=1, axis2=2)

        deviance = 2 * np.log(diagonals).sum(axis=1) + np.log(noise) @ counts
        deviance += 2 * np.log(pivots[:, :-1]).sum(axis=1) + pivots[:, -1] ** 2
        deviance += data.log_constant + (data.rows - data.terms) * math.log(2 * math.pi)
        residuals = np.einsum("ksc,kc->ks", whitened, coefficients)
        return Evaluations(-deviance / 2, roots, log_precisions, residuals)
