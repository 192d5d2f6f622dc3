"""How well rows are predicted from the others, in words and as a table."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from .._numerics.threads import computing
from ..api.loo import loo
from ..api.workers import cores_to_use
from ..prediction.leave_one_out import without_each_group
from ..results.data import Data
from ..results.read_fit import Fitted
from .wording import amount, date_labels, named, number

_FLAGGED = 10
_FAR = 3.0
_MOST_CHECKED = 3000


@dataclass(frozen=True, eq=False)
class Checks:
    data: Data
    observed: np.ndarray
    predicted: np.ndarray
    residual: np.ndarray
    censored: np.ndarray

    @classmethod
    def of_single_rows(cls, fit: xr.DataTree, data: Data) -> Self:
        """Each row left out on its own, which shows the rows that disagree with their neighbours."""
        left_out = loo(fit)
        observed, predicted, residual = (left_out[name].values for name in ("observed", "mean", "residual"))
        return cls(data, observed, predicted, residual, data.responses().censored)

    @classmethod
    def of_map(cls, fitted: Fitted) -> Self:
        """Rows predicted across gaps like the map's. They are the fit's own held-out ones, if it has any."""
        data = fitted.data
        count = len(data.points)
        held_out = fitted.held_out
        with computing(cores_to_use()):
            if not held_out:
                chosen = np.random.default_rng(0).permutation(count)[:_MOST_CHECKED]
                held_out = without_each_group(fitted, data.model_rows, chosen, across_gaps=True)
            responses = data.responses().subset(held_out.rows)
            predicted, _, residual = data.scored(held_out, fitted.model.family)
        order = np.argsort(held_out.rows)
        rows = data.rows.subset(np.isin(np.arange(count), held_out.rows))
        observed = rows.values[rows.columns.target]
        return cls(
            replace(data, rows=rows), observed, predicted[order], residual[order], responses.censored[order]
        )

    @property
    def is_presence(self) -> bool:
        return self.data.kind.name == "binomial" and bool((self.data.responses().weights == 1).all())

    def _inside(self, level: float) -> float:
        return float(np.mean(np.abs(self.residual) <= ndtri(0.5 + level / 2)))

    def _judgement(self, level: float, slack: float) -> int:
        """1 if the intervals are too wide, -1 if too narrow, by more than chance and than would matter."""
        excess = self._inside(level) - level
        chance = 2.5 * math.sqrt(level * (1 - level) / len(self.residual))
        return int(np.sign(excess)) if abs(excess) > max(chance, slack) else 0

    @property
    def coverage(self) -> str:
        found = (
            f"The 95% intervals hold {self._inside(0.95):.1%} of the values, "
            f"and the 50% intervals {self._inside(0.5):.1%}."
        )
        tails, middle = self._judgement(0.95, 0.02), self._judgement(0.5, 0.08)
        if self.is_presence:
            return f"{found} With values of only 0 and 1, that is an easy test to pass."
        if tails < 0:
            return (
                f"{found} So the stated uncertainty is too small: large errors are more common than it says."
            )
        if middle < 0:
            return f"{found} So large errors are as rare as stated, but typical ones are larger."
        if tails > 0 or middle > 0:
            return f"{found} So for most rows the stated uncertainty is larger than their errors."
        return f"{found} So the stated uncertainty is about right."

    @property
    def accuracy(self) -> str:
        exact, units = self.censored == 0, self.data.rows.units
        if not exact.any():
            return "Every row is a limit, so no error can be measured."
        observed, errors = self.observed[exact], (self.observed - self.predicted)[exact]
        weights = self.data.responses().weights[exact] if self.data.kind.link else np.ones(len(observed))
        flat = observed - weights * observed.sum() / weights.sum()
        ours, theirs = np.mean(errors**2), np.mean(flat**2)
        if self.is_presence:
            return (
                f"The mean squared error of the probabilities (the Brier score) is {ours:.3f}, "
                f"against {theirs:.3f} for one probability everywhere."
            )
        among = (
            "Half of the predictions"
            if exact.all()
            else "For rows that are not limits, half of the predictions"
        )
        found = (
            f"{among} are within {amount(np.median(np.abs(errors)), units)} of the value. The root mean squared error "
            f"is {amount(math.sqrt(ours), units)}, against {number(math.sqrt(theirs))} for one average everywhere."
        )
        if ours >= theirs:
            found += " By that measure, which a few large errors can decide, the map is no better than the average."
        return found

    @property
    def has_ties(self) -> bool:
        return bool(self.data.kind.link or self.censored.any())

    @property
    def surprises(self) -> str:
        count, expected = np.count_nonzero(np.abs(self.residual) > _FAR), 2 * ndtr(-_FAR) * len(self.residual)
        found = {0: "No row lies", 1: "One row lies"}.get(int(count), f"{count:,} rows lie")
        by_chance = f"about {expected:,.0f}" if expected >= 1 else "fewer than one"
        return f"{found} more than {_FAR:g} standard deviations from its prediction. Chance alone gives {by_chance}."

    @property
    def flagged(self) -> list[list[str]]:
        """A header, then the rows with the largest residuals."""
        rows, columns = self.data.rows, self.data.rows.columns
        # The residuals of some families have a ceiling, at which the errors decide.
        worst = np.lexsort([np.abs(self.observed - self.predicted), np.abs(self.residual)])[::-1][:_FLAGGED]
        signs = [{-1: "< ", 0: "", 1: "> "}[int(mark)] for mark in self.censored[worst]]
        table = [("Row", [rows.number(position) for position in worst])]
        table += [(axis, [f"{value:.8g}" for value in rows.values[axis][worst]]) for axis in columns.axes]
        if columns.time:
            dates = date_labels(rows.values[columns.time][worst], rows)
            table.append((columns.time, [date.removeprefix(f"{columns.time} ") for date in dates]))
        if effort := columns.exposure or columns.trials:
            table.append((effort, [number(value, 5) for value in rows.values[effort][worst]]))
        values = [sign + number(value, 5) for sign, value in zip(signs, self.observed[worst], strict=True)]
        table += [
            (named(columns.target, rows.units), values),
            ("Predicted", [number(value, 4) for value in self.predicted[worst]]),
            ("Residual (sd)", [f"{value:+.1f}" for value in self.residual[worst]]),
        ]
        return [list(line) for line in zip(*([name, *cells] for name, cells in table), strict=True)]
