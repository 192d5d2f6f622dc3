"""What the writer and the reader of a fit agree on. `docs/conventions.md` describes the format."""

import itertools
import re
from typing import Any

from ..errors import InputError
from .data import Columns
from .migrations import MODEL_MIGRATIONS

FORMAT_VERSION = 3
SAMPLE = ("chain", "draw")
HELD_OUT = "held_out"  # the group of a fit that checked its candidates
EFFECTS = "effects"  # the group of a fit whose covariates act through curves or trees, or may have gaps
PSEUDO = "pseudo_observations"  # the group of a fit whose rows are not Gaussian


def check_format(version: int, what: str, known: int = FORMAT_VERSION) -> None:
    if version > known:
        raise InputError(
            f"{what} has the newer format {version}, and this release reads up to {known}. Upgrade xspatialmcmc."
        )


def missing_class(classes: tuple[str, ...]) -> str:
    """The text that is stored for a gap in a covariate with these classes."""
    return next(text for size in itertools.count() if (text := "?" * size) not in classes)


def stored_names(columns: Columns) -> dict[str, str]:
    """A DataTree reads a slash as a path and has uses of its own for two names, and netCDF refuses some more."""
    stored: dict[str, str] = {}
    for name in columns.roles:
        safe = re.sub(r"^(?![^\W_])", "v", re.sub(r"[/\\\x00-\x1f\x7f]|\s$", "_", name))
        while safe in ("point", "spatial_ref", *stored.values()) or (safe != name and safe in columns.roles):
            safe += "_"
        stored[name] = safe
    return stored


def migrated(stored: dict[str, Any], version: int) -> dict[str, Any]:
    """The attribute `model` of any format, in today's."""
    check_format(version, "This fit")
    for old in range(version, FORMAT_VERSION):
        stored = MODEL_MIGRATIONS[old](stored)
    return stored
