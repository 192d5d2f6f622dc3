"""Random numbers named by what they are for, so that no order of computing can change them."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .jit import compiled_in_place, compiled_inline


class Stream(IntEnum):
    LOW_RANK = 0
    REMAINDER = 1
    DATA_NOISE = 2
    CELLS = 3
    NEW_NOISE = 4
    MIXING = 5  # for a family that draws a value in two steps


@compiled_inline
def _mix(state: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled_in_place
def _fill_normals(key: np.ndarray, counters: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(counters)):
        state = _mix(key[0] + np.uint64(counters[k]) * np.uint64(0x9E3779B97F4A7C15))
        radius = (float(_mix(state + key[1]) >> np.uint64(11)) + 1.0) * 2.0**-53
        turn = float(_mix(state + key[2]) >> np.uint64(11)) * 2.0**-53
        out[k] = math.sqrt(-2.0 * math.log(radius)) * math.cos(2.0 * math.pi * turn)


@dataclass(frozen=True)
class FieldSeed:
    """The source of one field's randomness."""

    seed: int
    chain: int
    draw: int
    dataset: int = 0  # keeps the fields of different data independent under one seed
    scale: float = 1.0  # the deviates' sd. A field is linear in them, so this widens it about its mean.

    def normals(self, stream: Stream, counters: np.ndarray | int) -> np.ndarray:
        """A normal deviate for each counter, or for the first so many counters."""
        counters = np.arange(counters) if isinstance(counters, int) else counters
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.chain, self.draw, stream, self.dataset))
        out = np.empty(len(counters))
        _fill_normals(sequence.generate_state(3, np.uint64), counters.astype(np.int64, copy=False), out)
        return self.scale * out
