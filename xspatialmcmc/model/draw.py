"""One posterior draw of all the model's parameters."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Draw:
    coefficients: np.ndarray  # of the parameter surfaces
    parameters: dict[str, float]  # of the family
    knots: np.ndarray  # (knot, axis)
    beta: np.ndarray
