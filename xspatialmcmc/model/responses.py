"""What was measured in each row."""

from typing import NamedTuple

import numpy as np


class Responses(NamedTuple):
    """The values as they were recorded, but for any transform."""

    values: np.ndarray
    weights: np.ndarray  # the exposure, the trials, or the precision over that of a row with the mean noise
    censored: np.ndarray  # -1 where the true value lies below this one, 1 above, and otherwise 0

    def subset(self, rows: np.ndarray | slice) -> "Responses":
        return Responses(*(column[rows] for column in self))
