"""A penalised curve for each covariate, and a shrunken effect for each class.

1. A curve is tabulated at the covariate's quantiles, and is flat beyond the first and the last. It is a straight line
   plus cosines of the covariate's rank, whose prior sds fall with their frequency. A gap has a level of its own.
2. The line, the cosines and the classes of each covariate are groups, whose prior sds τ are learnt (`shrinkage.py`).
3. The data inform only some directions in the space of all those coefficients. These directions become the terms of the
   trend, with standard normal priors, so hundreds of useless or collinear covariates add few terms.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..covariance.bases import Linear
from ..covariance.inputs import Inputs
from ..covariance.surfaces import Block
from ..defaults import DEFAULTS
from .base import Covariate, Derived, Effects
from .shrinkage import learn_taus

_KNOTS = 41
_ROWS_AT_ONCE = 8192
_NEGLIGIBLE = 0.01  # a group's information, in units of its prior's


def _knots(covariate: Covariate, values: np.ndarray) -> np.ndarray:
    if covariate.classes:
        return np.arange(float(len(covariate.classes)))
    values = values[~np.isnan(values)]
    if not len(values):
        return np.zeros(1)
    return np.unique(np.quantile(values, np.linspace(0, 1, _KNOTS), method="inverted_cdf"))


def _interpolation(knots: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    """The (row, entry) weights on a table that has an entry for each knot, and a last one for gaps."""
    position = np.where(np.isnan(values), len(knots), np.interp(values, knots, np.arange(len(knots))))
    below = position.astype(np.int32)
    share = position - below
    entries = np.column_stack([below, np.minimum(below + 1, len(knots))]).ravel()
    starts = np.arange(0, len(entries) + 1, 2)
    return sparse.csr_array(
        (np.column_stack([1 - share, share]).ravel(), entries, starts), shape=(len(values), len(knots) + 1)
    )


class _Group(NamedTuple):
    covariate: int
    kind: str
    # As (entry, function). Over the rows, the functions have mean zero and a total variance of one.
    table: np.ndarray


def _tables(covariate: Covariate, knots: np.ndarray, shares: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The functions at the knots and in a gap, by kind. `shares` are those of the rows at each of these entries."""
    indicators = np.eye(len(shares))
    if covariate.classes:
        yield "classes", indicators[:, shares > 0] - shares[shares > 0] * (shares > 0)[:, None]
        return
    if 0 < shares[-1] < 1:
        yield "classes", indicators[:, -1:] - shares[-1]
    if len(knots) < 2:
        return
    shares = shares[:-1] / shares[:-1].sum()
    line = knots - shares @ knots
    yield "line", np.r_[line, 0.0][:, None]
    if len(knots) > 2:
        frequencies = np.arange(1, min(DEFAULTS.cosines, len(knots) - 2) + 1)
        ranks = shares.cumsum() - shares / 2
        waves = np.cos(np.pi * np.outer(ranks, frequencies)) / frequencies**DEFAULTS.decay_of_cosines
        waves -= shares @ waves + np.outer(line, (shares * line) @ waves / (shares @ line**2))
        yield "curve", np.pad(waves, ((0, 1), (0, 0)))


def _informed_directions(design: np.ndarray, most: int) -> np.ndarray:
    """Orthonormal directions for coefficients with standard normal priors, under noise of variance one.

    The many directions of which the data say next to nothing are left to the noise, which they resemble.
    """
    _, values, vectors = np.linalg.svd(design, full_matrices=False)
    return vectors[: min(np.count_nonzero(values**2 > DEFAULTS.least_information), most)].T


@dataclass(frozen=True, eq=False)
class Curves(Effects):
    knots: np.ndarray  # of all the covariates, one after the other
    counts: np.ndarray  # of each covariate's knots. One that has no effect has none.
    # As (entry, term). Each covariate that has knots has an entry for each, and then one for gaps.
    table: np.ndarray

    form = "smooth"

    @classmethod
    def learnt(
        cls,
        covariates: tuple[Covariate, ...],
        inputs: Inputs,
        whiten: Callable[[np.ndarray], np.ndarray],
        values: np.ndarray,
        unit: float,
    ) -> "Curves":
        """`whiten` makes (row, column) arrays independent under a first model, and takes the rest of the trend out."""
        knots = [_knots(covariate, inputs.column(covariate.input)) for covariate in covariates]
        groups = []
        designs = []
        for number, covariate in enumerate(covariates):
            weights = _interpolation(knots[number], inputs.column(covariate.input))
            for kind, table in _tables(covariate, knots[number], weights.mean(axis=0)):
                design = weights @ table
                if size := np.sqrt((design**2).sum() / len(design)):
                    groups.append(_Group(number, kind, table / size))
                    designs.append(design / size)
        nothing = cls(covariates, np.empty(0), np.zeros(len(covariates), dtype=np.intp), np.empty((0, 0)))
        if not groups:
            return nothing

        ends = np.cumsum([design.shape[1] for design in designs])
        *designs, response = np.split(whiten(np.column_stack([*designs, values])), ends, axis=1)
        taus, noise = learn_taus(
            designs, [group.kind for group in groups], response[:, 0], len(values) - 1, unit
        )
        kept = [
            k for k, design in enumerate(designs) if taus[k] ** 2 * (design**2).sum() > _NEGLIGIBLE * noise
        ]
        if not kept:
            return nothing
        scaled = np.hstack([taus[k] * designs[k] for k in kept]) / np.sqrt(noise)
        most = min(DEFAULTS.most_terms_of_curves, len(values) // 3)
        directions = _informed_directions(scaled, most)

        tables: dict[int, np.ndarray] = {}
        for k, own in zip(
            kept, np.split(directions, np.cumsum([designs[k].shape[1] for k in kept])), strict=False
        ):
            number, _, table = groups[k]
            tables[number] = tables.get(number, 0.0) + taus[k] * table @ own
        counts = np.array([len(own) * (number in tables) for number, own in enumerate(knots)])
        return cls(
            covariates, np.concatenate([knots[k] for k in tables]), counts, np.vstack(list(tables.values()))
        )

    @cached_property
    def _terms(self) -> tuple[str, ...]:
        return tuple(f"curves[{number}]" for number in range(self.table.shape[1]))

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (Block(Linear(self._terms, self._terms), 1.0),) if self._terms else ()

    def derived(self, inputs: Inputs) -> Derived:
        knots = dict(zip(self.names, np.split(self.knots, self.counts.cumsum()), strict=False))
        terms = np.zeros((len(inputs), len(self._terms)))
        for start in range(0, len(inputs) if self._terms else 0, _ROWS_AT_ONCE):
            part = inputs[start : start + _ROWS_AT_ONCE]
            weights = [_interpolation(own, part.column(name)) for name, own in knots.items() if len(own)]
            terms[start : start + _ROWS_AT_ONCE] = sparse.hstack(weights, "csr") @ self.table
        return Derived(self.in_place_of_covariates(inputs, self._terms, terms))
