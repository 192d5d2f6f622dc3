"""The covariance of the field, as a sum of terms, and the way that the noise varies.

    C(i, j) = Σₖ loadingₖ(i) loadingₖ(j) Matérnₖ(i, j)

A `Covariance` holds the structure and the priors. A vector of `weights` for its surfaces makes it one function.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .inputs import Axes, Inputs
from .kernel import AMPLITUDE, Records
from .predictive_process import PredictiveProcess
from .surfaces import Block, Surface, Surfaces
from .terms import Term

EVEN_NOISE = Surface("log_noise")
NO_KNOTS = np.empty((0, 0))


@dataclass(frozen=True)
class Covariance:
    axes: Axes
    terms: tuple[Term, ...]  # The first is the main one.
    noise: Surface = EVEN_NOISE  # of the log variance. Its level is a parameter of the family.

    def __str__(self) -> str:
        return " + ".join([*map(str, self.terms), *(["varying noise"] if self.noise.varies else [])])

    @cached_property
    def surfaces(self) -> Surfaces:
        """Those of each term in turn, and last the noise."""
        return Surfaces([*(surface for term in self.terms for surface in term.surfaces), self.noise])

    @cached_property
    def spans(self) -> list[slice]:
        """Where each term's surfaces stand among all."""
        ends = itertools.accumulate((len(term.surfaces) for term in self.terms), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @property
    def varies(self) -> bool:
        return any(self.surfaces.taus.values())

    @property
    def lasting_terms(self) -> tuple[Term, ...]:
        """Where the rows have other axes, such as time, the terms that depend on place alone."""
        return tuple(term for term in self.terms if term.inputs != self.axes.names and not term.scales)

    def with_terms(self, terms: Iterable[Term]) -> "Covariance":
        return replace(self, terms=tuple(terms))

    def map_surfaces(self, change: Callable[[Surface], Surface]) -> "Covariance":
        return Covariance(
            self.axes, tuple(term.map_surfaces(change) for term in self.terms), change(self.noise)
        )

    def with_taus(self, taus: Mapping[str, float]) -> "Covariance":
        """A block whose τ becomes zero stays, so that a vector of weights means what it did."""
        return self.map_surfaces(lambda surface: surface.with_taus(taus))

    def keeping(self, is_kept: Callable[[Block], bool]) -> "Covariance":
        """With the levels, and with those of the other blocks that pass the test."""
        return self.map_surfaces(lambda surface: surface.keeping(is_kept))

    def pruned(self) -> "Covariance":
        pruned = self.keeping(lambda block: block.tau > 0)
        return pruned if pruned.noise.varies else replace(pruned, noise=EVEN_NOISE)

    def stationary(self) -> "Covariance":
        return replace(self.map_surfaces(Surface.stationary), noise=EVEN_NOISE)

    def predictors(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.surfaces.predictors(self.axes.named(points), weights)

    def new_records(self, count: int) -> Records:
        return Records.empty(len(self.terms), count, len(self.axes.place), len(self.axes.others))

    def fill_records(self, rows: Inputs, predictors: np.ndarray, out: np.ndarray) -> None:
        for term, span, records in zip(self.terms, self.spans, out, strict=True):
            term.fill_records(self.axes, rows, predictors[span], records)

    def records(self, points: np.ndarray, predictors: np.ndarray) -> Records:
        records = self.new_records(len(points))
        self.fill_records(self.axes.named(points), predictors, records.values)
        return records

    def records_at(self, points: np.ndarray, weights: np.ndarray) -> Records:
        return self.records(points, self.predictors(points, weights))

    def knot_points(self, knots: np.ndarray) -> np.ndarray:
        """A knot is a place. Its other axes do not matter, as it carries only the terms that depend on place alone."""
        return np.pad(knots, ((0, 0), (0, len(self.axes.others))))

    def predictive_process(self, knots: np.ndarray, weights: np.ndarray) -> PredictiveProcess:
        if not len(knots):
            return PredictiveProcess(self.new_records(0))
        records = self.records_at(self.knot_points(knots) if self.axes.others else knots, weights)
        for term, values in zip(self.terms, records.values, strict=True):
            if term.scales:
                values[:, AMPLITUDE] = 0.0
        return PredictiveProcess(records)

    def pull_back(self, predictors: np.ndarray, records: np.ndarray, by_records: np.ndarray) -> np.ndarray:
        """The gradient by the predictors, from that by the records. The noise is in no record, and gets zeros."""
        out = np.zeros_like(predictors)
        for k, (term, span) in enumerate(zip(self.terms, self.spans, strict=True)):
            out[span] = term.pull_back(self.axes, predictors[span], records[k], by_records[k])
        return out

    def variances(self, predictors: np.ndarray) -> np.ndarray:
        """The field's, at each site."""
        parts = [term.variance(predictors[span]) for term, span in zip(self.terms, self.spans, strict=True)]
        return np.sum(parts, axis=0)

    def log_noise(self, predictors: np.ndarray, dispersion: float) -> np.ndarray:
        """What the noise surface's link takes. The family's noise variance is that surface's level."""
        return math.log(dispersion) + predictors[-1]

    def noise_variances(self, predictors: np.ndarray, dispersion: float) -> np.ndarray:
        if not self.noise.varies:
            return np.full(predictors.shape[1], dispersion)
        return np.exp(self.noise.link(self.log_noise(predictors, dispersion)))

    def noise_factors(self, points: np.ndarray, weights: np.ndarray, dispersion: float) -> np.ndarray:
        """The noise variance at each point, over the family's."""
        if not self.noise.varies:
            return np.ones(len(points))
        return self.noise_variances(self.predictors(points, weights), dispersion) / dispersion

    def natural(self, points: np.ndarray, weights: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        """The local parameters in their own units, by the name of the term and of the parameter."""
        predictors = self.predictors(points, weights)
        return {
            (term.name, name): values
            for term, span in zip(self.terms, self.spans, strict=True)
            for name, values in term.natural(self.axes, self.axes.named(points), predictors[span]).items()
        }

    def free_parameters(self, points: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        """The local parameters that are not fixed, each with marks for the (point, component) that the weights move."""
        center = self.natural(points, self.surfaces.prior_mean)
        moved = self.natural(points, self.surfaces.prior_mean + 0.1 * self.surfaces.prior_sd)
        marks = {
            key: ~np.isclose(center[key], moved[key], rtol=1e-9, atol=0).reshape(len(points), -1)
            for key in center
        }
        return {key: is_moved for key, is_moved in marks.items() if is_moved.any()}
