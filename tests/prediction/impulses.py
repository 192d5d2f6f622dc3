"""The distribution of a simulator without Monte Carlo error.

A field is linear in its normal deviates, so setting one deviate at a time to 1 traces out a root of its
covariance.
"""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Impulse:
    stream: int = -1
    counter: int = -1
    asked: set = field(default_factory=set)
    chain = draw = 0

    def normals(self, stream, counters):
        counters = np.arange(counters) if isinstance(counters, int) else counters
        if self.stream < 0:
            self.asked |= {(stream, counter) for counter in counters.tolist()}
        return ((counters == self.counter) & (stream == self.stream)).astype(float)


def moments_of(simulate):
    """The mean and covariance of simulate(seed)."""
    silent = Impulse()
    mean = simulate(silent)
    root = np.array([simulate(Impulse(*deviate)) - mean for deviate in sorted(silent.asked)])
    return mean, root.T @ root
