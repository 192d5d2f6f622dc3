"""Surfaces: the trend, the covariance's parameters and the noise, as functions of a row's inputs.

    surface(row) = link(predictor(row)),        predictor(row) = Σ over blocks of design(row) · weights

A block is a set of basis functions whose weights are independent and N(mean, τ²) a priori. The weight of an
intercept is the surface's level.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from .bases import BasisFunctions, Intercept
from .inputs import Inputs


@dataclass(frozen=True)
class Link:
    """The identity."""

    def __call__(self, predictor: np.ndarray) -> np.ndarray:
        return predictor

    def derivative(self, predictor: np.ndarray) -> np.ndarray | float:
        return 1.0


@dataclass(frozen=True)
class Probit(Link):
    """offset + span Φ(predictor). A span of zero pins a parameter to any value, even an end of its interval."""

    offset: float
    span: float

    def __call__(self, predictor: np.ndarray) -> np.ndarray:
        return self.offset + self.span * ndtr(predictor)

    def derivative(self, predictor: np.ndarray) -> np.ndarray:
        return self.span / math.sqrt(2 * math.pi) * np.exp(-0.5 * predictor**2)


@dataclass(frozen=True)
class Saturating(Link):
    """Nearly the identity between two bounds, which it approaches smoothly and never crosses."""

    low: float
    high: float

    _SHARPNESS = 3.0

    def __call__(self, predictor: np.ndarray) -> np.ndarray:
        above_low = np.logaddexp(0, self._SHARPNESS * (predictor - self.low))
        above_high = np.logaddexp(0, self._SHARPNESS * (predictor - self.high))
        return self.low + (above_low - above_high) / self._SHARPNESS

    def derivative(self, predictor: np.ndarray) -> np.ndarray:
        return expit(self._SHARPNESS * (predictor - self.low)) - expit(
            self._SHARPNESS * (predictor - self.high)
        )


@dataclass(frozen=True)
class Block:
    basis: BasisFunctions
    tau: float  # Zero fixes the weights at their mean, and infinity is a flat prior.
    mean: float = 0.0
    # If it is not zero, the search for the model may put any τ up to this in place of `tau`.
    most_tau: float = 0.0

    @property
    def learns_tau(self) -> bool:
        return self.most_tau > 0


@dataclass(frozen=True)
class Surface:
    name: str
    blocks: tuple[Block, ...] = ()
    link: Link = Link()

    @cached_property
    def varies(self) -> bool:
        return any(block.basis.inputs for block in self.blocks)

    @property
    def level(self) -> Block:
        return next(block for block in self.blocks if isinstance(block.basis, Intercept))

    @property
    def is_fixed(self) -> bool:
        return not any(block.tau for block in self.blocks)

    @property
    def labels(self) -> list[str]:
        return [label for block in self.blocks for label in block.basis.labels]

    def design(self, rows: Inputs) -> np.ndarray:
        return np.hstack([block.basis.design(rows) for block in self.blocks])

    def key(self, basis: BasisFunctions | type[BasisFunctions]) -> str:
        """The name under which one of its blocks is known among those of all surfaces."""
        return f"{self.name} on {basis.name}"

    def keeping(self, is_kept: Callable[[Block], bool]) -> "Surface":
        """With its level, and with those of the other blocks that pass the test."""
        return replace(self, blocks=tuple(b for b in self.blocks if not b.basis.inputs or is_kept(b)))

    def stationary(self) -> "Surface":
        return self.keeping(lambda block: False)

    def with_level(self, *, mean: float | None = None, sd: float) -> "Surface":
        """Stationary, with another prior for its level."""
        return replace(self, blocks=(Block(Intercept(), sd, self.level.mean if mean is None else mean),))

    def with_block(self, block: Block) -> "Surface":
        return replace(self, blocks=(*self.blocks, block))

    def with_taus(self, taus: Mapping[str, float]) -> "Surface":
        blocks = (replace(block, tau=taus.get(self.key(block.basis), block.tau)) for block in self.blocks)
        return replace(self, blocks=tuple(blocks))


class Placed(NamedTuple):
    """A block, with its surface's number and the positions of its weights in the vector of all."""

    block: Block
    surface: int
    entries: np.ndarray


class Group(NamedTuple):
    """The surfaces that share a basis, which is then evaluated once for them all."""

    basis: BasisFunctions
    surfaces: list[int]
    entries: np.ndarray  # (function, surface)


class Surfaces:
    """Some surfaces, with all their weights in one vector. No other class knows that vector's order."""

    def __init__(self, members: Sequence[Surface]) -> None:
        self.members = tuple(members)
        by_basis: dict[str, dict[int, Block]] = {}
        for number, surface in enumerate(members):
            for block in surface.blocks:
                by_basis.setdefault(block.basis.name, {})[number] = block

        self.groups: list[Group] = []
        self.blocks: dict[str, Placed] = {}
        size = 0
        for blocks in by_basis.values():
            basis = next(iter(blocks.values())).basis
            entries = size + np.arange(len(basis.labels) * len(blocks)).reshape(-1, len(blocks))
            size += entries.size
            self.groups.append(Group(basis, list(blocks), entries))
            for column, (number, block) in zip(entries.T, blocks.items(), strict=True):
                self.blocks[members[number].key(basis)] = Placed(block, number, column)

        self.prior_mean = np.zeros(size)
        self.prior_sd = np.zeros(size)
        self.is_level = np.zeros(size, dtype=bool)
        for block, _, entries in self.blocks.values():
            self.is_level[entries] = not block.basis.inputs
            self.prior_mean[entries] = block.mean
            self.prior_sd[entries] = block.tau

    @property
    def taus(self) -> dict[str, float]:
        """Of the blocks that let a surface vary."""
        return {key: placed.block.tau for key, placed in self.blocks.items() if placed.block.basis.inputs}

    @property
    def varying_bases(self) -> list[BasisFunctions]:
        return [group.basis for group in self.groups if group.basis.inputs]

    def by_name(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return {key: weights[placed.entries] for key, placed in self.blocks.items()}

    def from_names(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """The vector of weights. A block that is fixed, or that is not named, has its prior mean."""
        weights = self.prior_mean.copy()
        for key, (block, _, entries) in self.blocks.items():
            if block.tau and key in named:
                weights[entries] = named[key]
        return weights

    def predictors(self, rows: Inputs, weights: np.ndarray) -> np.ndarray:
        """As (surface, row)."""
        out = np.zeros((len(self.members), len(rows)))
        for basis, surfaces, entries in self.groups:
            out[surfaces] += basis.combine(rows, weights[entries])
        return out
