"""Cells such as <0.5, ND(0.12) or 0.72 J, which hold a laboratory's qualifier as well as a number."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import Argument
from ...geo.qualifiers import ABOVE, BELOW, NON_DETECT, Meaning, meaning_of
from .columns import Column
from .reading import Reading, listed
from .spelling import FLAGGED, QUALIFIED, fits

_AMOUNT = r"\s*[-+$€£.,]*\d.*"
_MOST_FLAGS = 100


@dataclass(frozen=True)
class Censored:
    """A column as it was written, and what is lost when only its numbers are kept."""

    written: Column
    sides: np.ndarray  # -1 where the true value lies below the number, 1 above it, and else 0
    rejected: np.ndarray

    def names_classes(self, bare: Column) -> bool:
        """As <5 and ≥5 do, which leave no room for a measurement."""
        values = bare.numbers(bare.marks[0])
        below, above = values[self.sides < 0], values[self.sides > 0]
        is_measured = np.isfinite(values[self.sides == 0]).any()
        return bool(len(below) and len(above) and not is_measured and below.max() >= above.min())


def _flagged_cells(column: Column, is_named: bool) -> tuple[np.ndarray, pa.Array] | None:
    """Each cell's meaning, which is UNKNOWN where it has no qualifier, and its number without the qualifier."""
    is_flagged = column.shapes.fit(FLAGGED) & column.shapes.fit(r".*[A-Za-z*~=()<].*") & ~column.is_number
    if not is_flagged.any():
        return None
    parts = pc.extract_regex(pc.if_else(pa.array(is_flagged), column.shapes.text, "0"), f"^{FLAGGED}$")
    flags = pc.binary_join_element_wise(parts.field("before"), parts.field("after"), " ").dictionary_encode()
    if len(flags.dictionary) > _MOST_FLAGS:
        return None
    labels = [flag.strip() for flag in flags.dictionary.to_pylist()]
    found = [
        meaning_of(label) if re.search(r"[^ ()\[\],;/@:]", label) else Meaning.UNKNOWN for label in labels
    ]
    # Letters alone prove little: 33U is a UTM zone, 12 B a house, and J in every cell a unit.
    is_explicit = any(
        meaning in (Meaning.BELOW, Meaning.ABOVE) and not re.fullmatch("[A-Za-z]{1,2}", label)
        for label, meaning in zip(labels, found, strict=True)
    )
    is_mixed = column.has_numbers or {"U", "J"} <= set(labels) or column.has(NON_DETECT)
    is_like_results = column.has(r".*\d[.,]\d.*|.*\d (?:UJ?|J|ND)|ND \d.*")
    if not is_explicit and not (is_mixed and (is_like_results or is_named)):
        return None
    if is_named and column.has_numbers:  # the user vouches for the numbers beside a laboratory's own letters
        for k, label in enumerate(labels):
            if found[k] is Meaning.UNKNOWN and re.fullmatch(r"[A-Z][A-Z*+, -]{0,5}|[a-z]?[*#!†]+", label):
                found[k] = Meaning.MEASURED
    return np.array(found, object)[flags.indices.to_numpy()], parts.field("number")


def split_censored(column: Column, has_limit: bool, is_named: bool) -> tuple[Column, Censored] | None:
    """The column without its qualifiers and non-detects, if it has any. `is_named` says that it holds amounts."""
    if column.marks:
        return None
    below = column.shapes.fit(BELOW + _AMOUNT)
    above = column.shapes.fit(ABOVE + _AMOUNT)
    # Without any number beside it, ND may be North Dakota.
    is_amounts = is_named or column.has_numbers or column.has(r".*\d.*")
    non_detects = column.shapes.fit(NON_DETECT) & (has_limit and is_amounts)
    flagged = _flagged_cells(column, is_named)
    if flagged is None and not (below | above | non_detects).any():
        return None
    bare = pc.replace_substring_regex(column.shapes.text, rf"^(?:{BELOW}|{ABOVE})\s*", "")
    rejected = np.zeros_like(below)
    if flagged is not None:
        found, numbers = flagged
        bare = pc.if_else(pa.array(found != Meaning.UNKNOWN), numbers, bare)
        rejected = found == Meaning.REJECTED
        below = (below | (found == Meaning.BELOW)) & ~rejected
        above = (above | (found == Meaning.ABOVE)) & ~rejected
    sides = np.select([below | non_detects, above], [-1, 1], 0).astype(np.int8)
    bare = pc.if_else(pa.array(non_detects), "", bare)
    return Column(bare, column.typed), Censored(column, sides, rejected)


def point_out_lost_limits(name: str, text: pa.Array, words: pa.Array, reading: Reading) -> None:
    """Of a column of amounts, in which `words` are read as missing."""
    pattern = rf"(?:{BELOW}|{ABOVE}){_AMOUNT}|{NON_DETECT}(?:[ <(\[]+\d.*)?|{QUALIFIED}"
    limits = pa.array([word for word in words.to_pylist() if fits(pattern, word)], pa.string())
    if len(limits) and len(lost := text.filter(pc.is_in(text, limits))):
        reading.warn(
            f"The column {name!r} has {listed(map(repr, lost.unique().to_pylist()))} in {len(lost)} rows, "
            "which are read as missing. Leaving out censored values biases the map. To use them, take them out of ",
            *(Argument("missing"), ", and give those without a limit a ", Argument("detection_limit"), "."),
        )
