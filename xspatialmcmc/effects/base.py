"""What every form of effects offers, and the two plain forms.

A form turns the covariates at some rows into the inputs of the trend's blocks. So the likelihood, the maps and the
fields know nothing of it: to them it is a few more terms of the trend.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ..covariance.bases import Classes, Linear
from ..covariance.inputs import Inputs
from ..covariance.surfaces import Block, Surface
from ..model.rows import ModelRows
from ..model.transformations import Identity, Transformation


class Covariate(NamedTuple):
    """Its input is NaN in a gap. That of a covariate with classes holds a row's position among them."""

    input: str
    title: str  # as the user knows it
    classes: tuple[str, ...] = ()


def typical_values(covariates: tuple[Covariate, ...], inputs: Inputs) -> np.ndarray:
    """The median of each covariate, or its commonest class."""

    def typical(covariate: Covariate) -> float:
        values = inputs.column(covariate.input)
        if not len(values := values[~np.isnan(values)]):
            return 0.0
        return float(np.bincount(values.astype(int)).argmax() if covariate.classes else np.median(values))

    return np.array(list(map(typical, covariates)))


class Derived(NamedTuple):
    inputs: Inputs  # the axes, and the inputs of the form's blocks
    transform: Transformation = Identity()  # from each row's value to the field's scale


@dataclass(frozen=True, eq=False)
class Effects(ABC):
    """Its other fields are plain arrays and numbers, and are stored under their names."""

    covariates: tuple[Covariate, ...]

    form: ClassVar[str]

    @property
    @abstractmethod
    def blocks(self) -> tuple[Block, ...]:
        """Those that it adds to the trend."""

    @abstractmethod
    def derived(self, inputs: Inputs) -> Derived:
        """From the axes and the covariates. No row's result depends on the other rows."""

    @property
    def gives_scores(self) -> bool:
        """Whether the field is one of normal scores, whose way back to values differs from place to place."""
        return False

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(covariate.input for covariate in self.covariates)

    def in_place_of_covariates(self, inputs: Inputs, names: tuple[str, ...], values: np.ndarray) -> Inputs:
        axes = tuple(name for name in inputs.names if name not in self.names)
        return Inputs(axes + names, np.hstack([inputs.select(axes), values]))

    def added_to(self, trend: Surface) -> Surface:
        return replace(trend, blocks=trend.blocks + self.blocks)

    def applied(self, rows: ModelRows) -> ModelRows:
        """`rows` carry the covariates, but their trend has no term for them yet."""
        inputs, transform = self.derived(rows.inputs)
        return rows.at_same_points(
            inputs=inputs,
            trend=self.added_to(rows.trend),
            responses=rows.responses._replace(values=transform.forward(rows.responses.values)),
        )


@dataclass(frozen=True, eq=False)
class NoEffects(Effects):
    form = "none"

    @property
    def blocks(self) -> tuple[Block, ...]:
        return ()

    def derived(self, inputs: Inputs) -> Derived:
        return Derived(self.in_place_of_covariates(inputs, (), np.empty((len(inputs), 0))))


@dataclass(frozen=True, eq=False)
class LinearEffects(Effects):
    """A slope for each covariate and a level for each class, with flat priors."""

    fills: np.ndarray | None = None  # the value that stands in each covariate's gaps, where there may be any

    form = "linear"

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(
            Block(Classes((name,), title, classes) if classes else Linear((name,), (title,)), math.inf)
            for name, title, classes in self.covariates
        )

    def derived(self, inputs: Inputs) -> Derived:
        if self.fills is None:
            return Derived(inputs)
        values = inputs.select(self.names)
        filled = np.where(np.isnan(values), self.fills, values)
        return Derived(self.in_place_of_covariates(inputs, self.names, filled))
