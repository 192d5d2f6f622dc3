"""The field's conditional mean and variance under one draw of the parameters, by local kriging.

With v = (η, β, -1) and the moment root M of its posterior, a location with the terms t and the kriging weights w has
the row d = (t - w' [U X z]) M. The last entry of d is minus its mean, and the squares of the others add the
uncertainty of the trend and the knots to the kriging variance.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics.dense import times_upper
from ..approximations.base import Evaluation
from ..approximations.pseudo_observations import PseudoObservations
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.remainder import JITTERS, RemainderKernel
from ..covariance.surfaces import NO_MATERN, SD, Surfaces
from .block_kriging import krige_blocks
from .boxes import Blocks


@dataclass(frozen=True, eq=False)
class Kriging:
    """One draw of the parameters, with the posterior of η and β under it."""

    surfaces: Surfaces
    reach: float
    coefficients: np.ndarray
    knots: np.ndarray
    dispersion: float
    evaluation: Evaluation

    def moments(
        self, data: PseudoObservations, blocks: Blocks | None, points: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`terms` are in the basis of the data's. Without blocks, the remainder is left out."""
        used = np.zeros(0, dtype=np.intp) if blocks is None else blocks.used
        nodes, size = np.vstack([data.sites[used], points]), len(self.evaluation.root)
        links = self.surfaces.links(nodes, self.coefficients)
        records = self.surfaces.records_from_links(nodes, links)
        features = PredictiveProcess(self.surfaces.records(self.knots, self.coefficients)).features(records)
        columns = np.vstack([data.columns[used], np.pad(terms, ((0, 0), (0, 1)))])
        rows = times_upper(
            np.hstack([features[:, : len(self.knots)], columns]), self.evaluation.moment_root()
        )
        rows = np.ascontiguousarray(rows[:, :size])
        if blocks is None:
            return -rows[:, -1], (rows[:, :-1] ** 2).sum(axis=1)

        last = self.surfaces.materns[-1].columns.start + SD
        if (
            self.coefficients[0, last] < self.coefficients[0, SD] + NO_MATERN / 2
        ):  # a mixture's draw has it only in name
            records = records.of_terms(slice(-1))
        kernel, variances = (
            RemainderKernel.of(records, features, self.reach),
            self.surfaces.variances(links),
        )
        by_nodes = blocks._replace(locations=blocks.locations + len(used))
        diagonal = self.dispersion * data.variances[used] + JITTERS[0] * variances[: len(used)]
        out = krige_blocks(kernel, by_nodes, diagonal, rows)
        mean, change = (np.bincount(blocks.locations, blocks.weights * values, len(points)) for values in out)
        prior = (variances - (features**2).sum(axis=1))[len(used) :]
        return mean, np.maximum(prior + change, 1e-12 * variances[len(used) :])
