"""The inputs as trees take them: in single precision, and with no gaps."""

from typing import NamedTuple

import numpy as np

from ..covariance.inputs import Inputs
from .base import Covariate


class Features(NamedTuple):
    """A number is centred, and is zero in a gap, which a second feature marks. Among classes, a gap is one more."""

    columns: np.ndarray  # by feature: its column of the inputs
    centers: np.ndarray
    scales: np.ndarray
    classes: np.ndarray  # their count, or zero for a number
    marks_gaps: np.ndarray

    @classmethod
    def of(cls, covariates: tuple[Covariate, ...], inputs: Inputs) -> "Features":
        """For all the inputs that vary."""
        counts = {covariate.input: len(covariate.classes) for covariate in covariates}
        found = []
        for column, name in enumerate(inputs.names):
            values = inputs.values[:, column]
            known = values[~np.isnan(values)]
            classes = counts.get(name, 0)
            if classes:
                found.append((column, 0.0, 1.0, classes, False))
            elif len(known) and np.ptp(known):
                found.append((column, np.median(known), known.std(), 0, False))
            if not classes and 0 < len(known) < len(values):
                found.append((column, 0.0, 1.0, 0, True))
        return cls(*map(np.array, zip(*found, strict=True)))

    def subset(self, chosen: np.ndarray) -> "Features":
        return Features(*(part[chosen] for part in self))

    def at(self, inputs: Inputs) -> np.ndarray:
        values = inputs.values[:, self.columns]
        is_gap = np.isnan(values)
        values = np.where(is_gap, self.classes, (values - self.centers) / self.scales)
        return np.ascontiguousarray(np.where(self.marks_gaps, is_gap, values.clip(-1e30, 1e30)), np.float32)
