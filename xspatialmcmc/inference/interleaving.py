"""One chain for a mixture, which takes each draw from the chain of the candidate whose turn it is."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.mixture import candidate_of
from .chain import Inference, Progress, Segment


@dataclass(frozen=True, eq=False)
class Interleaved:
    parts: Sequence[Inference]  # each long enough to give all the draws
    weights: Sequence[float]

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Of any figure in which the parts differ, the greatest."""
        return {name: max(part.attributes[name] for part in self.parts) for name in self.parts[0].attributes}

    @cached_property
    def iterations(self) -> int:
        tune, draws, thin = (self.attributes[name] for name in ("tune", "draws", "thin"))
        return tune * len(set(candidate_of(np.arange(draws), self.weights))) + draws * thin

    def seconds_per_iteration(self) -> float:
        return max(part.seconds_per_iteration() for part in self.parts)

    def advance(self, progress: Progress, seconds: float) -> Segment:
        tune = self.attributes["tune"]
        thin = self.attributes["thin"]
        deadline = time.monotonic() + seconds
        kept = []
        if progress.tuning is None:
            progress.tuning = [
                Progress(np.random.default_rng(progress.generator.integers(2**63))) for _ in self.parts
            ]
        while progress.iteration < self.iterations:
            done = sum(max(part.iteration - tune, 0) // thin for part in progress.tuning)
            turn = int(candidate_of(np.array(done), self.weights))
            for new in self.parts[turn].advance(progress.tuning[turn], 0.0)[1]:
                kept.append(replace(new, draw=replace(new.draw, candidate=turn)))
            progress.iteration += 1
            if time.monotonic() >= deadline:
                break
        progress.warmup_failures = sum(part.warmup_failures for part in progress.tuning)
        return progress, kept
