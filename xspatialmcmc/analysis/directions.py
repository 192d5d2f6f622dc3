"""Targets that are compass directions, whose two ends meet."""

import re

import numpy as np

from ..geo.axis_names import words

_NAMES = (
    r"(wind|wave|current|flow)?dir(ection)?|wd|wdir|mwd|dd|drct|bearing|azimuth|azi?|heading|aspect|strike"
    r"|.*richtung"
)
_UNITS = r"(?i)°|deg(rees?)?([ _]?(t|true|n|north|from north))?|rad(ians?)?"


def wrapped_directions(name: str, units: str | None, values: np.ndarray) -> str | None:
    """A warning, if the values are angles on both sides of the point at which they wrap round."""
    is_named = any(re.fullmatch(_NAMES, word) for word in words(name)) or bool(
        re.fullmatch(_UNITS, units or "")
    )
    scales = [(0.0, 360.0), (-180.0, 180.0)] + ([(0.0, 2 * np.pi), (-np.pi, np.pi)] if is_named else [])
    for low, high in scales:
        turns = (values - low) / (high - low)
        if not -0.001 <= turns.min() < 0.1 or not 0.9 < turns.max() <= 1.001:
            continue
        # Without a name to go by, the values must crowd at both ends and leave the middle nearly empty.
        shares = np.histogram(turns.clip(0, 1), [0, 0.15, 0.35, 0.65, 0.85, 1])[0] / len(turns)
        is_split = min(shares[0], shares[4]) > max(2 * shares[2], 0.05) and len(np.unique(values)) > 8
        if is_named or (is_split and turns.min() < 0.03 and turns.max() > 0.97):
            return (
                f"{name!r} looks like directions, which wrap round: {low:.3g} and {high:.3g} are one angle, but the "
                "map would average them to its opposite. Make a column of their sine and one of their cosine, map "
                "each, and take the arctan2 of the two means."
            )
    return None
