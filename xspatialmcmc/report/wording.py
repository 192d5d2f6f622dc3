"""Numbers, dates and quantities as a reader would write them."""

import numpy as np

from ..geo.times import Times, iso_labels
from ..results.data import Data, Rows


def number(value: float, digits: int = 3) -> str:
    """Without an exponent, unless it is huge or tiny."""
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def amount(value: float, units: str | None, digits: int = 3) -> str:
    return f"{number(value, digits)} {units or ''}".strip()


def named(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units else name


def date_labels(times: np.ndarray, rows: Rows) -> list[str]:
    labels = iso_labels(Times(times, rows.calendar).labels())
    return [label.replace("time=", f"{rows.columns.time} ") for label in labels]


def quantity(data: Data, component: str, units: str | None) -> str:
    """What a map of this component shows."""
    columns = data.rows.columns
    name = columns.target
    if component == "link":
        return f"{name}, on the model's own scale"
    if component == "observation":
        return named(f"a new value of {name}", units)
    if data.kind.name == "binomial":
        name = f"probability of {name}"
    elif columns.exposure:
        name = f"{name} per unit of {columns.exposure}"
    elif data.kind.link:
        name = f"expected {name}"
    return named(f"large scales of {name}" if component == "smooth" else name, units)
