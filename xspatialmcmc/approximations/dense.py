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
from ..covariance.kernel import pair_covariances
from .site_means import SiteMeans

_PAIRS_AT_ONCE = 60_000  # They fit in the cache.


class Evaluations(NamedTuple):
    """Each array starts with the draw. A draw whose matrix cannot be factorised has NaN throughout."""

    log_likelihood: np.ndarray
    roots: np.ndarray  # as `Evaluation.root`
    # Of each site given those before it, and then of each repeat: the sd, and the standardised columns.
    sds: np.ndarray
    whitened: np.ndarray

    def conditionals(self) -> np.ndarray:
        """The logarithms of those sds, and then the standardised residuals at the best β."""
        of_trend = self.roots[:, :-1, :-1].transpose(0, 2, 1)
        beta = np.linalg.solve(of_trend, self.roots[:, -1, :-1, None])
        residuals = self.whitened[..., -1] - (self.whitened[..., :-1] @ beta)[..., 0]
        return np.hstack([np.log(self.sds), residuals])


class DenseLikelihood:
    def __init__(self, data: SiteMeans, covariance: Covariance) -> None:
        self.data = data
        self.covariance = covariance
        self._rows = covariance.axes.named(data.sites)
        self._designs = [group.basis.design(self._rows) for group in covariance.surfaces.groups]

        # The upper triangle by rows is LAPACK's packed lower triangle. The sites of several draws are laid end to end,
        # so that one call of the kernel serves them all.
        count = len(data.sites)
        columns = np.triu_indices(count)[1]
        self._draws_at_once = max(_PAIRS_AT_ONCE // len(columns), 1)
        self._indptr = np.r_[0, np.tile(np.arange(count, 0, -1), self._draws_at_once).cumsum()]
        self._indices = (columns + count * np.arange(self._draws_at_once)[:, None]).astype(np.int32).ravel()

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
        records = self.covariance.new_records(draws * sites)
        by_draw = records.values.reshape(len(records.values), draws, sites, -1)
        self.covariance.fill_records(self._rows, predictors, by_draw)
        errors = (noise * self.data.variances).ravel()
        columns = np.asfortranarray(self.data.columns)
        whitened = np.full((draws, *columns.shape), np.nan)
        diagonals = np.full((draws, sites), np.nan)

        for first in range(0, draws, self._draws_at_once):
            count = min(self._draws_at_once, draws - first)
            rows = slice(first * sites, (first + count) * sites)
            indptr = self._indptr[: count * sites + 1]
            pairs = pair_covariances(records.at(rows), indptr, self._indices[: indptr[-1]])
            pairs[indptr[:-1]] += errors[rows]
            for k, packed in enumerate(pairs.reshape(count, -1), first):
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
        of_repeats = np.sqrt(noise[:, site])
        whitened = np.concatenate([whitened, deviations / of_repeats[..., None]], axis=1)

        roots = whitened.transpose(0, 2, 1) @ whitened + data.prior
        for k, products in enumerate(roots):
            root, failed = lapack.dpotrf(products, lower=True)
            roots[k] = np.nan if failed else root
        pivots = roots.diagonal(axis1=1, axis2=2)

        deviance = 2 * np.log(diagonals).sum(axis=1) + np.log(noise) @ counts
        deviance += 2 * np.log(pivots[:, :-1]).sum(axis=1) + pivots[:, -1] ** 2
        deviance += data.log_constant + (data.rows - data.terms) * math.log(2 * math.pi)
        return Evaluations(-deviance / 2, roots, np.hstack([diagonals, of_repeats]), whitened)
