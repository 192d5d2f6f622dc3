"""The parameter surfaces at sites that stay the same while the coefficients change."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._numerics.parallel import in_parts
from .surfaces import Surfaces
from .surfaces_adjoint import link_adjoints

_MOST_KEPT = 20_000_000  # values of basis functions. More are computed afresh each time
_SITES_AT_ONCE = 4096
_WORK_PER_SITE = 12  # in pair covariances


class Design:
    def __init__(self, surfaces: Surfaces, sites: np.ndarray) -> None:
        self.surfaces, self.sites = surfaces, sites
        self._kept = surfaces.design(sites) if len(sites) * len(surfaces.centers) <= _MOST_KEPT else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.surfaces, self.sites)

    def _pieces(self, first: int, stop: int) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(first, stop, _SITES_AT_ONCE):
            rows = slice(start, min(start + _SITES_AT_ONCE, stop))
            yield rows, self.surfaces.design(self.sites[rows]) if self._kept is None else self._kept[rows]

    def evaluate(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sites' links and records."""
        links = np.empty((len(self.sites), coefficients.shape[1]))
        records = self.surfaces.new_records(len(self.sites))

        def fill(first: int, stop: int) -> None:
            for rows, basis in self._pieces(first, stop):
                np.matmul(basis, coefficients, out=links[rows])
                self.surfaces.fill_records(self.sites[rows], links[rows], records[:, rows])

        in_parts(fill, len(self.sites), _WORK_PER_SITE * len(self.sites))
        return links, records

    def pull_back(
        self, links: np.ndarray, records: np.ndarray, adjoints: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives by the links and by the coefficients, from those by the records."""
        by_links = np.empty_like(links)

        def pull(first: int, stop: int) -> np.ndarray:
            by_coefficients = np.zeros_like(self.surfaces.prior_mean)
            for rows, basis in self._pieces(first, stop):
                by_links[rows] = link_adjoints(
                    self.surfaces, links[rows], records[:, rows], adjoints[:, rows]
                )
                by_coefficients += basis.T @ by_links[rows]
            return by_coefficients

        return by_links, np.sum(in_parts(pull, len(self.sites), _WORK_PER_SITE * len(self.sites)), axis=0)
