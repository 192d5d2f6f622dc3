"""From columns of text to numbers or labels, and why a column that looks like numbers is not read as such."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property, partial
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import Argument, Message
from ...geo.blanks import BLANK
from ...geo.qualifiers import ABOVE, BELOW, NON_DETECT
from .spelling import NUMBER, NUMBERS, QUALIFIED, Shapes, distinct_cells

_SAMPLED = 1000
_PLAIN = r"-?\d*\.?\d*(?:[eE][-+]?\d+)?"
_RANGE = r".*\d ?%? ?(?:[-–]|to) ?<?\d.*"
_WITH_AFFIX = r"^(?P<before>[$€£]?) ?(?P<number>[-+]?[\d.,' ]*\d) ?(?P<after>[%‰°\pL][^\d]*\d?|)$"


def as_labels(text: pa.Array, blank: str = BLANK) -> np.ndarray:
    """With accents composed, and NaN for the cells that fit `blank`, which are short."""
    cells, repeats = distinct_cells(text, partial(unicodedata.normalize, "NFC"))
    labels = cells.to_numpy(zero_copy_only=False, writable=True)
    short = np.flatnonzero(pc.binary_length(cells).to_numpy() <= len("<null>"))
    labels[short[Shapes(cells.take(short)).fit(blank)]] = np.nan
    return labels if repeats is None else labels[repeats]


def is_plainly_text(text: pa.Array) -> bool:
    """Whether a sample of a long column has only words, which spares the whole a search for numbers."""
    if len(text) < 100 * _SAMPLED:
        return False
    sample = Shapes(text.take(np.linspace(0, len(text) - 1, _SAMPLED, dtype=int)))
    return (
        bool(sample.written.any())
        and not sample.fit(rf"[^A-Za-z].*|{NON_DETECT}|[A-Z]{{2}}|(?i:inf.*)").any()
    )


class Column:
    def __init__(self, text: pa.Array, typed: np.ndarray | None = None) -> None:
        """`typed` holds the cells that a spreadsheet has typed already, and NaN for the others."""
        self.text, self.typed, self.shapes = text, typed, Shapes(text)
        self.written = self.shapes.written
        self._fits = {mark: self.shapes.fit(form) for mark, form in NUMBERS.items()}
        self._typed = [] if typed is None else typed[~pd.isna(typed)].tolist()
        self._has_dates = not all(isinstance(cell, Real | Decimal) for cell in self._typed)
        # The decimal marks under which every cell is a number.
        self.marks = [mark for mark, fit in self._fits.items() if self._all(fit) and not self._has_dates]

    def _all(self, chosen: np.ndarray) -> bool:
        return bool((chosen | ~self.written).all())

    def has(self, pattern: str) -> bool:
        return bool((self.shapes.fit(pattern) & self.written).any())

    @property
    def is_number(self) -> np.ndarray:
        """For each cell, under either decimal mark."""
        return self._fits["."] | self._fits[","]

    @property
    def has_numbers(self) -> bool:
        return bool(self._typed) or self.has(NUMBER)

    def without_unit(self, units: Sequence[str] | None) -> "tuple[Column, str] | None":
        """The bare numbers and their unit, if all cells carry the same one. None allows any unit."""
        if (
            self.marks
            or not self.written.any()
            or (units and not self._all(self.shapes.fit(f".*[{''.join(units)}]")))
        ):
            return None
        parts = pc.extract_regex(self.shapes.text, _WITH_AFFIX)
        found = pc.binary_join_element_wise(parts.field("before"), parts.field("after"), "").filter(
            self.written
        )
        if (
            parts.filter(self.written).null_count
            or len(affixes := set(found.unique().to_pylist()) - {""}) != 1
        ):
            return None
        bare = Column(pc.if_else(pa.array(self.written), parts.field("number"), ""), self.typed)
        return (bare, affixes.pop()) if bare.marks and not self._typed else None

    @cached_property
    def code_reason(self) -> str | None:
        """Why these digits seem to name things, and not to measure them."""
        if not self.marks or self._typed:
            return None
        if self.has(r"0\d+") and self._all(self.shapes.fit(r"\d+")):
            example = self.text.filter(self.shapes.fit(r"0\d+"))[0].as_py()
            return f"it has leading zeros, as in {example!r}"
        if self.has(r"\d{17,}") and self._all(self.shapes.fit(r"\d+")):
            return "it has more digits than a number holds"
        if self.has(r"\d+\.\d") and self._all(self.shapes.fit(r"\d+\.\d\d?")):
            labels = set(self.text.filter(self.written).unique().to_pylist())
            twins = sorted(label for label in labels if f"{label}0" in labels)
            if twins and all(re.fullmatch(r"\d+\.([1-9]|[12]\d)", label) for label in labels):
                return f"it has both {twins[0]} and {twins[0]}0, like numbered classes"
        return None

    def decimal_mark(self, evidence: set[str], delimiter: str | None) -> str | None:
        """`evidence` holds the marks that the file's other columns have settled."""
        if len(self.marks) < 2:
            return next(iter(self.marks), None)
        has_dots, has_commas = self.has(r".*\..*"), self.has(".*,.*")
        if not has_dots and not has_commas:
            return "."
        # As in 640 beside 1.022. Semicolons hint at a language that writes thousands so.
        may_group = delimiter not in (None, ",") and self.has(r"[^.]*" if delimiter == ";" else r"-?\d{3}")
        if not has_commas and "," not in evidence and (evidence or not may_group):
            return "."
        return next(iter(evidence)) if len(evidence) == 1 and not (evidence == {","} and has_dots) else None

    def numbers(self, mark: str) -> np.ndarray:
        text = self.shapes.text
        if not self.written.all():
            text = pc.if_else(pa.array(self.written), text, None)
        if mark == "," or not self._all(self.shapes.fit(_PLAIN)):
            text = pc.replace_substring_regex(text, "[ ',]" if mark == "." else "[ '.]", "")
            for old, new in (",.", "de", "De"):
                text = pc.replace_substring(text, old, new)
        values = pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        if self.typed is not None:
            values = np.where(self.written, values, self.typed.astype(float))
        is_whole = not self.has(f".*[{mark}].*") and bool((np.abs(values) < 2**53).all())
        return values.astype(np.int64) if is_whole and (values == np.rint(values)).all() else values

    @cached_property
    def has_na_as_label(self) -> bool:
        """Among codes of two capitals, NA is Namibia or North America."""
        is_na = self.shapes.fit("NA")
        return bool(is_na.any() and self.written.any() and self._all(self.shapes.fit("[A-Z]{2}")))

    def labels(self, verbatim: bool = False) -> np.ndarray:
        labels = as_labels(self.text, "" if verbatim or self.has_na_as_label else BLANK)
        if self.typed is not None:
            labels = np.where(pd.isna(labels), self.typed, labels)
        if self._typed and not self.written.any():
            return pd.Series(np.asarray(self.typed)).infer_objects().to_numpy()
        return labels

    def _example(self, chosen: np.ndarray, rows: np.ndarray) -> str:
        first = int(chosen.argmax())
        return f"{self.text[first].as_py()[:60]!r} in row {rows[first]}"

    def complaint(self, rows: np.ndarray, always: bool = False, has_limit: bool = False) -> Message | None:
        """Why a column that seems to hold measurements is not read as numbers.

        `has_limit` says that the user gave a detection limit, so that non-detects are not the cause.
        """
        if len(self.marks) == 2:
            return Message(
                f"{self._example(self.shapes.fit('.*[.,].*') & self.written, rows)} may have a decimal mark or a "
                "thousands separator. Pass ",
                *(Argument("decimal", "."), " or ", Argument("decimal", ",")),
            )
        if self._has_dates:
            dates = [not isinstance(cell, Real | Decimal) for cell in np.asarray(self.typed)]
            if not always and 2 * sum(dates) >= len(self._typed):
                return None
            return Message(
                f"row {rows[dates.index(True)]} holds a date. Format the column as numbers, and retype it"
            )
        return self._odd_cells(rows, always, has_limit)

    def _odd_cells(self, rows: np.ndarray, always: bool, has_limit: bool) -> Message | None:
        limits = {mark: self.shapes.fit(rf"(?:{BELOW}|{ABOVE})\s*{form}") for mark, form in NUMBERS.items()}
        mark = max(NUMBERS, key=lambda mark: (self._fits[mark] | limits[mark]).sum())
        censored, count = limits[mark], int(self._fits[mark].sum()) + len(self._typed)
        non_detects, qualified = self.shapes.fit(NON_DETECT), self.shapes.fit(QUALIFIED)
        odd = self.written & ~(self._fits[mark] | censored | non_detects | qualified)
        is_meant = always or count or censored.any()
        shares = self.shapes.fit(rf"[<>≤≥= ]*(?:{NUMBER}) ?[%‰]")
        are_the_cause = (is_meant or shares.any()) and non_detects.sum() >= (odd & ~shares).sum()
        if non_detects.any() and not has_limit and (always or are_the_cause):
            return Message(
                f"{non_detects.sum()} of its values are non-detects without a limit, such as "
                f"{self._example(non_detects, rows)}. Leaving non-detects out biases the map. Write each with "
                "its limit, as in <0.5, name a column of limits with ",
                *(Argument("limit", ...), ", or pass "),
                Argument("detection_limit", ...),
            )
        if qualified.any() and not odd.any() and (is_meant or self.has(r".*[., ].*UJ?")):
            return Message(
                f"{qualified.sum()} of its values end in U, such as {self._example(qualified, rows)}. If that "
                "means below the detection limit, write them as in <0.5. If they are names, list the column in ",
                Argument("as_text", ...),
            )
        if count and not self.has(_RANGE):  # beside 5-10, the cell <5 is a class
            count += int((censored | non_detects | qualified).sum())
        odd = censored if always and not odd.any() else odd  # a coordinate is never censored
        has_few_words = count and self.has(r"-?\d*[.,]\d+") and len(self.text.filter(odd).unique()) <= 2
        if not odd.any() or not (always or odd.sum() <= count or has_few_words):
            return None
        # Cells that hold a number or a limit were measured, and the map would be biased without them.
        measured = odd & self.shapes.fit(r".*[\d<>].*")
        wordy = odd & ~measured
        shown = next((cells for cells in (wordy, measured) if cells.any()), odd)
        found = f"{odd.sum()} of its values are not plain numbers, such as {self._example(shown, rows)}. "
        if wordy.any() or not measured.any():
            return Message(
                found,
                "Write a non-detect as in <0.5, and list words for no measurement in ",
                Argument("missing", ...),
            )
        if always:
            return Message(found, "Correct them, and write a non-detect as in <0.5")
        return Message(
            found,
            "Correct them, and write a non-detect as in <0.5. If what follows the numbers is one unit, or a "
            "qualifier of measured values, list the column in ",
            Argument("as_numbers", ...),
        )
