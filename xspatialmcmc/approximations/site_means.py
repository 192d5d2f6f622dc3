"""Gaussian rows reduced to what a likelihood needs: a weighted mean at each distinct site, and the repeats."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..neighbors.search import Metric, Neighbors


def vague_prior(columns: np.ndarray) -> np.ndarray:
    """Cross products that keep β finite in a subset of these rows, which may lack a rare class altogether.

    They hold a thousandth of the information of one average row, and so change nothing else.
    """
    squares = (columns**2).mean(axis=0)
    return np.diag(np.r_[1e-3 * squares[:-1] / squares[-1], 0.0])


class Repeats(NamedTuple):
    """The rows' deviations from their sites' means. They inform the noise and the trend, but not the field."""

    deviations: np.ndarray  # (deviation, column), each scaled to the variance of a row of weight one
    site: np.ndarray  # of each deviation
    counts: np.ndarray  # by site: its rows beyond the first

    @classmethod
    def none(cls, sites: int, columns: int) -> "Repeats":
        return cls(np.empty((0, columns)), np.empty(0, dtype=np.intp), np.zeros(sites))

    @classmethod
    def of(cls, deviations: np.ndarray, site: np.ndarray, sites: int) -> "Repeats":
        """Only a site's cross products matter, so a root of them replaces its deviations where that is smaller."""
        counts = np.maximum(np.bincount(site, minlength=sites) - 1.0, 0.0)
        repeated, position = np.unique(site, return_inverse=True)
        columns = deviations.shape[1]
        if len(deviations) <= 2 * columns * len(repeated):
            return cls(deviations, site, counts)
        products = np.empty((len(repeated), columns, columns))
        for i, j in itertools.combinations_with_replacement(range(columns), 2):
            products[:, i, j] = products[:, j, i] = np.bincount(position, deviations[:, i] * deviations[:, j])
        values, vectors = np.linalg.eigh(products)
        roots = np.sqrt(values.clip(0))[..., None] * vectors.transpose(0, 2, 1)
        return cls(roots.reshape(-1, columns), repeated.repeat(columns), counts)


@dataclass(frozen=True, eq=False)
class SiteMeans:
    """The weighted mean of the rows at each site. It is the field there plus an independent error."""

    sites: np.ndarray  # (site, axis)
    columns: np.ndarray  # (site, trend term + 1): the trend's terms, then the response
    variances: np.ndarray  # of the errors, over the local noise variance: one over the rows' total weight
    repeats: Repeats
    prior: np.ndarray  # the cross products of `columns` that stand for the prior of β
    log_constant: float = 0.0  # the part of the log-determinant that no parameter changes
    # Places with many rows. A station's lasting level shows in its whole record, which no set of neighbours holds, so
    # Vecchia's approximation gives each a latent value of its own, in its low-rank part.
    stations: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def without_values(cls, sites: np.ndarray) -> "SiteMeans":
        """For work on the covariance alone."""
        count = len(sites)
        return cls(sites, np.zeros((count, 1)), np.ones(count), Repeats.none(count, 1), np.zeros((1, 1)))

    @cached_property
    def shared(self) -> dict[Any, Any]:
        """What approximations have worked out of these sites, kept for the next one."""
        return {}

    def search(self, metric: Metric) -> Neighbors:
        if metric not in self.shared:
            self.shared[metric] = Neighbors(self.sites, metric)
        return self.shared[metric]

    def with_stations(self, stations: np.ndarray) -> "SiteMeans":
        return replace(self, stations=stations).sharing(self.shared)

    def sharing(self, shared: dict[Any, Any]) -> "SiteMeans":
        """With what was worked out for other values at the same sites."""
        other = replace(self)
        vars(other)["shared"] = shared
        return other

    @property
    def terms(self) -> int:
        return self.columns.shape[1] - 1

    @cached_property
    def rows(self) -> int:
        return len(self.sites) + int(self.repeats.counts.sum())

    def reordered(self, order: np.ndarray) -> "SiteMeans":
        deviations, site, counts = self.repeats
        site = np.argsort(order)[site] if len(site) else site
        return replace(
            self,
            sites=self.sites[order],
            columns=self.columns[order],
            variances=self.variances[order],
            repeats=Repeats(deviations, site, counts[order]),
        )

    def subset(self, chosen: np.ndarray) -> "SiteMeans":
        """These sites, as if each were one row, and with no stations."""
        repeats = Repeats.none(len(chosen), self.terms + 1)
        prior = self.prior + vague_prior(self.columns)
        return SiteMeans(self.sites[chosen], self.columns[chosen], self.variances[chosen], repeats, prior)
