"""The field's conditional mean and variance under one draw of the parameters, by local kriging.

Let v = (η, β, -1), and let M be the root of its posterior second moment. A location with the terms t and the kriging
weights w has the row d = (t - w' [U X z]) M. The last entry of d is minus its mean. The squares of the others add the
uncertainty of the trend and of the low-rank part to the kriging variance.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics.dense import times_upper
from ..approximations.base import Approximation, Evaluation, Parts
from ..approximations.site_means import SiteMeans
from ..covariance.covariance import Covariance
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.remainder import JITTERS, RemainderKernel
from .block_kriging import krige_blocks
from .boxes import Blocks


@dataclass(frozen=True, eq=False)
class Kriging:
    """One draw of the parameters, with the posterior of η and β under it. It holds nothing that grows with the data."""

    covariance: Covariance
    weights: np.ndarray
    dispersion: float
    reach: float
    process: PredictiveProcess
    evaluation: Evaluation

    @classmethod
    def of(cls, approximation: Approximation, parts: Parts, dispersion: float) -> "Kriging":
        weights = parts.parent.weights
        return cls(
            approximation.covariance,
            weights,
            dispersion,
            approximation.reach,
            parts.process,
            parts.evaluation,
        )

    @classmethod
    def at(cls, approximation: Approximation, weights: np.ndarray, dispersion: float) -> "Kriging":
        return cls.of(
            approximation, approximation.factorize(approximation.parent(weights), dispersion), dispersion
        )

    def noise_factors(self, points: np.ndarray) -> np.ndarray:
        return self.covariance.noise_factors(points, self.weights, self.dispersion)

    def moments(
        self, data: SiteMeans, blocks: Blocks | None, points: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`terms` are the trend's orthogonal ones at the points. Without blocks, the remainder is left out."""
        used = np.zeros(0, dtype=np.intp) if blocks is None else blocks.used
        nodes = np.vstack([data.sites[used], points])
        predictors = self.covariance.predictors(nodes, self.weights)
        records = self.covariance.records(nodes, predictors)
        features = self.process.features(records)
        columns = np.vstack([data.columns[used], np.pad(terms, ((0, 0), (0, 1)))])
        rows = times_upper(
            np.hstack([features[:, : self.process.rank], columns]), self.evaluation.moment_root()
        )
        rows = np.ascontiguousarray(rows[:, : len(self.evaluation.root)])
        if blocks is None:
            return -rows[:, -1], (rows[:, :-1] ** 2).sum(axis=1)

        at_sites, at_points = np.split(self.covariance.variances(predictors), [len(used)])
        noise = self.covariance.noise_variances(predictors[:, : len(used)], self.dispersion)
        diagonal = noise * data.variances[used] + JITTERS[0] * at_sites
        by_nodes = blocks._replace(locations=blocks.locations + len(used))
        by_block = krige_blocks(RemainderKernel.of(records, features, self.reach), by_nodes, diagonal, rows)
        mean, change = (
            np.bincount(blocks.locations, blocks.weights * values, len(points)) for values in by_block
        )
        prior = at_points - (features[len(used) :] ** 2).sum(axis=1)
        return mean, np.maximum(prior + change, 1e-12 * at_points)
