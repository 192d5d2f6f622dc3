"""The last guard of a map: a word on any part of it that leaves the data's range absurdly."""

from dataclasses import dataclass

import numpy as np

from ..errors import Argument, Message, warn
from ..model.families import Binomial
from ..model.transformations import Transformation
from ..results.data import Data

_SPANS_BEYOND = 0.5  # A mean that lies so many spans of the data beyond their range is absurd.
_LEAST_SPAN_OF_A_LINK = 6.0


@dataclass(frozen=True)
class Plausible:
    """The bounds of the field's mean, on the field's scale."""

    low: float
    high: float
    to_data: Transformation
    axes: tuple[str, ...]

    @classmethod
    def of(cls, data: Data) -> "Plausible":
        """Zeros and limits say only that the field lies beyond them, so they set no bound on their side."""
        if data.effects.gives_scores:  # Trees keep a map near the data's range.
            return cls(-np.inf, np.inf, data.transform, data.rows.columns.axes)
        values = data.model_rows.rough.values
        responses = data.responses()
        link = data.kind.link
        margin = _SPANS_BEYOND * max(float(np.ptp(values)), _LEAST_SPAN_OF_A_LINK if link else 0.0)
        is_open_below = (responses.censored < 0).any() or (link and (responses.values == 0).any())
        is_open_above = (responses.censored > 0).any() or data.kind is Binomial
        low = -np.inf if is_open_below else values.min() - margin
        high = np.inf if is_open_above else values.max() + margin
        return cls(float(low), float(high), link or data.transform, data.rows.columns.axes)

    def check(self, means: np.ndarray, locations: np.ndarray) -> None:
        """`locations` are in the coordinates in which the user gave them."""
        excess = np.maximum(self.low - means, means - self.high)
        if not (excess > 0).any():
            return
        worst = int(np.nanargmax(excess))
        place = ", ".join(
            f"{name} = {value:.7g}" for name, value in zip(self.axes, locations[worst], strict=False)
        )
        value = self.to_data.inverse(means[worst : worst + 1])[0]
        found = (
            f"The map lies far outside the range of the data around "
            f"{place}, where it is about {value:.4g}. Do not trust it there. Look for wrong rows nearby, and "
            "for a trend or a covariate that is carried beyond the data. Cut that part off with "
        )
        warn(
            Message(
                found,
                Argument("mask", ...),
                ", or give wrong rows little weight with ",
                Argument("family", "student"),
                ".",
            )
        )
