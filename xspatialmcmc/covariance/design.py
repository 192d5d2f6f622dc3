"""The parameter surfaces at sites that stay the same while the coefficients change."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._numerics.parallel import in_parts
from .kernel import Records
from .surfaces import SD, Surfaces
from .surfaces_adjoint import link_adjoints

_MOST_KEPT = 20_000_000  # values of basis functions. More are computed afresh each time
_SITES_AT_ONCE = 4096
_WORK_PER_SITE = 30  # in pair covariances


class Design:
    def __init__(self, surfaces: Surfaces, sites: np.ndarray) -> None:
        self.surfaces, self.sites = surfaces, sites
        self._kept = surfaces.design(sites) if len(sites) * len(surfaces.centers) <= _MOST_KEPT else None
        self._fine = surfaces.fine.design(sites) if surfaces.fine else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.surfaces, self.sites)

    def _pieces(self, first: int, stop: int) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(first, stop, _SITES_AT_ONCE):
            rows = slice(start, min(start + _SITES_AT_ONCE, stop))
            yield rows, self.surfaces.design(self.sites[rows]) if self._kept is None else self._kept[rows]

    def evaluate(self, coefficients: np.ndarray) -> tuple[np.ndarray, Records]:
        """The sites' links and records."""
        links = np.empty((len(self.sites), coefficients.shape[1]))
        records = self.surfaces.new_records(len(self.sites))
        coarse, fine = np.split(coefficients, [self.surfaces.first_fine])
        detail = None if self._fine is None else self._fine @ fine[:, SD]

        def fill(first: int, stop: int) -> None:
            for rows, basis in self._pieces(first, stop):
                np.matmul(basis, coarse, out=links[rows])
                if detail is not None:
                    links[rows, SD] += detail[rows]
                self.surfaces.fill_records(self.sites[rows], links[rows], records.at(rows))

        in_parts(fill, len(self.sites), _WORK_PER_SITE * len(self.sites))
        return links, records

    def records(self, links: np.ndarray) -> Records:
        records = self.surfaces.new_records(len(links))

        def fill(first: int, stop: int) -> None:
            self.surfaces.fill_records(
                self.sites[first:stop], links[first:stop], records.at(slice(first, stop))
            )

        in_parts(fill, len(links), _WORK_PER_SITE * len(links))
        return records

    def pull_back(self, links: np.ndarray, records: Records, adjoints: np.ndarray) -> np.ndarray:
        """The derivatives by the coefficients, from those by the records."""
        by_links = np.empty_like(links)

        def pull(first: int, stop: int) -> np.ndarray:
            by_coefficients = np.zeros_like(self.surfaces.prior_mean)
            for rows, basis in self._pieces(first, stop):
                by_links[rows] = link_adjoints(
                    self.surfaces, links[rows], records.values[:, rows], adjoints[:, rows]
                )
                by_coefficients[: basis.shape[1]] += basis.T @ by_links[rows]
            return by_coefficients

        by_coefficients = np.sum(in_parts(pull, len(self.sites), _WORK_PER_SITE * len(self.sites)), axis=0)
        if self._fine is not None:
            by_coefficients[self.surfaces.first_fine :, SD] = by_links[:, SD] @ self._fine
        return by_coefficients
