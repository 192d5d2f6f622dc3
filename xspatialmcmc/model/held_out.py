"""What a mixture predicted for rows that its candidates' fits had not seen."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The moments are those of a new value if the rows are Gaussian, and otherwise of the field."""

    rows: np.ndarray  # their numbers among the data's
    means: np.ndarray  # (part of the mixture, row)
    variances: np.ndarray
    weights: np.ndarray  # of the parts

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "rows", self.rows.astype(np.intp)
        )  # A checkpoint stores all numbers as floats.
