"""One chain, run in segments. Where it is cut, and where each segment runs, changes no draw."""

import copy
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._numerics.threads import computing
from ..model.draw import Draw
from .mcmc.accept import Outcome


@dataclass
class Tally:
    """What the moves did since the last kept draw."""

    proposed: Counter[str] = field(default_factory=Counter)
    accepted: Counter[str] = field(default_factory=Counter)
    failed: int = 0
    diverged: int = 0

    def add(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            self.proposed[outcome.move] += 1
            self.accepted[outcome.move] += outcome.accepted
            self.failed += outcome.failed
            self.diverged += outcome.diverged


@dataclass(frozen=True, eq=False)
class KeptDraw:
    draw: Draw
    log_density: float
    log_likelihood: float
    tally: Tally


@dataclass(eq=False)
class Progress:
    """All that the next segment needs, and nothing that grows with the data."""

    generator: np.random.Generator
    iteration: int = 0
    position: tuple[np.ndarray, np.ndarray] | None = None  # as `State.position`
    tuning: Any = None
    tally: Tally = field(default_factory=Tally)
    warmup_failures: int = 0


@dataclass(frozen=True, eq=False)
class Chain:
    progress: Progress
    kept: list[KeptDraw]


def new_chain(seed: int, chain: int, digest: int) -> Chain:
    return Chain(Progress(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain, digest)))), [])


Segment = tuple[Progress, list[KeptDraw]]


class Inference(Protocol):
    """From a posterior to draws, in steps that can be resumed."""

    @property
    def iterations(self) -> int: ...

    @property
    def attributes(self) -> dict[str, Any]:
        """For the record of a fit: `tune`, `draws`, `thin` and any more."""

    def seconds_per_iteration(self) -> float:
        """Compile all that a step needs, and estimate its time. Raises if no chain can start."""

    def advance(self, progress: Progress, seconds: float) -> Segment:
        """Run on for about `seconds`, and for at least one iteration. It changes `progress`."""


def advance(inference: Inference, progress: Progress, seconds: float, threads: int = 1) -> Segment:
    with computing(threads):
        return inference.advance(copy.deepcopy(progress), seconds)
