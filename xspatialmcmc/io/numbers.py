"""From columns of cells, as people type them, to numbers."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Argument, Message

_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "<na>", "<null>", "\\n"}
# In a column of text, these may be categories.
_NO_NUMBER = _BLANK | {"none", "nil", "missing", "nodata", "no data", "n.a.", "-", "--", "–", "—", "?", "."}
_NO_NUMBER |= {"#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!", "-nan"}
_CODES: tuple[float, ...] = (
    -99,
    -999,
    -999.9,
    -999.25,
    -9999,
    -9999.9,
    -99999,
    -999999,
    -32767,
    -32768,
    -2147483648,
)
_CODES += (999, 999.9, 9999, 99999, 999999, 32767, 65535)
_HUGE = 1e20  # fill values of netCDF and GDAL start here


def _form(decimal: str, thousands: str) -> str:
    decimal, thousands = re.escape(decimal), re.escape(thousands)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?|[iI]nf(?:inity)?)"


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def is_number_text(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and cell == cell
    return any(re.fullmatch(form, cell.translate(_LOOKALIKES).strip()) for form in _FORMS.values())


class Column:
    """Cells that are text, or that a spreadsheet has already typed."""

    def __init__(self, cells: pd.Series, semicolons: bool) -> None:
        self._semicolons = semicolons
        self.cells = cells.astype(object)
        is_text = np.fromiter((isinstance(cell, str) for cell in self.cells), bool, len(cells))
        self.text = self.cells[is_text].map(str.strip).astype(object)
        self._typed = self.cells[~is_text].dropna()
        written = self.text[~self.text.str.lower().isin(_NO_NUMBER)]
        self._written = written if "".join(written).isascii() else written.str.translate(_LOOKALIKES)
        self._fits = {mark: self._written.str.fullmatch(form).astype(bool) for mark, form in _FORMS.items()}
        self.marks = [mark for mark, fits in self._fits.items() if fits.all()]  # the possible decimal marks

    def _in_doubt(self) -> pd.Series:
        return self._written[self._written.str.contains("[.,]").astype(bool)]

    def _may_group_by_dots(self, evidence: set[str]) -> bool:
        """As in 640 beside 1.022, where semicolons hint at a language that writes thousands so."""
        return self._semicolons and not evidence and len(self._in_doubt()) < len(self._written)

    def is_codes(self) -> bool:
        """Such as 007, which name things and measure nothing."""
        return bool(self._written.str.fullmatch(r"\d+").all() and self._written.str.match(r"0\d").any())

    def decimal_mark(self, evidence: set[str]) -> str | None:
        """`evidence` holds the marks that the file's other columns, or the user, have settled."""
        if len(self.marks) < 2:
            return next(iter(self.marks), None)
        doubtful = "".join(self._in_doubt())
        if not doubtful or (
            "," not in doubtful and "," not in evidence and not self._may_group_by_dots(evidence)
        ):
            return "."
        return (
            next(iter(evidence))
            if len(evidence) == 1 and not (evidence == {","} and "." in doubtful)
            else None
        )

    def numbers(self, mark: str | None) -> pd.Series | None:
        """None for a column of text or dates."""
        if mark not in self.marks or not all(isinstance(cell, int | float) for cell in self._typed):
            return None
        plain = self._written.str.replace("[, ']" if mark == "." else "[. ']", "", regex=True).str.replace(
            ",", "."
        )
        values = pd.concat([plain.astype(float), self._typed.astype(float)]).reindex(self.cells.index)
        is_whole = (values % 1 == 0).all() and values.abs().max() < 2**53 and "." not in "".join(plain)
        return values.astype(np.int64) if is_whole else values

    def as_text(self) -> pd.Series:
        cells = self.cells.copy()
        cells[self.text.index] = self.text.mask(self.text.str.lower().isin(_BLANK))
        return cells.infer_objects() if len(self._typed) and not len(self._written) else cells

    def complaint(self) -> str | None:
        """Why a column that is mostly numbers is not read as such."""
        if len(self.marks) == 2 and len(doubtful := self._in_doubt()):
            return Message(
                f"{doubtful.iloc[0]!r} in row {doubtful.index[0]} may have a decimal mark or a thousands "
                "separator. Pass ",
                Argument("decimal", "."),
                " or ",
                Argument("decimal", ","),
            )
        best = max(self._fits.values(), key=lambda fits: int(fits.sum()))
        odd = self._written[~best]
        if len(odd) and (len(odd) <= best.sum() + len(self._typed) or odd.str.match(r"[<>]\s*[\d.,]").all()):
            return Message(
                f"{len(odd)} of its values are not plain numbers, "
                f"such as {odd.iloc[0]!r} in row {odd.index[0]}. Correct them, or list them in ",
                Argument("missing", ...),
            )
        return None


def typed_columns(
    table: pd.DataFrame, decimal: str | None, missing: Sequence[Any], coordinates: Sequence[str | None] = ()
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table with numbers wherever they can be read, and what kept the other columns from that."""
    table, texts = table.copy(), [str(code) for code in missing]
    columns = {
        name: Column(
            cells.mask(cells.astype(str).str.strip().isin(texts)) if texts else cells,
            table.attrs.get("delimiter") == ";",
        )
        for name, cells in table.items()
        if pd.api.types.is_object_dtype(cells) or pd.api.types.is_string_dtype(cells)
    }
    evidence, complaints = {column.marks[0] for column in columns.values() if len(column.marks) == 1}, {}
    for name, column in columns.items():
        is_codes = name not in coordinates and column.is_codes()
        numbers = None if is_codes else column.numbers(decimal or column.decimal_mark(evidence))
        table[name] = column.as_text() if numbers is None else numbers
        if numbers is None and (complaint := column.complaint()):
            complaints[name] = complaint
    codes = [float(code) for code in texts if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", code)]
    for name in table.select_dtypes("number").columns:
        table[name] = table[name].mask(table[name].isin(codes)) if codes else table[name]
    return table, complaints


def is_usual_code(values: np.ndarray) -> np.ndarray:
    return np.isin(values, _CODES) | np.isin(values, np.array(_CODES, np.float32)) | (np.abs(values) >= _HUGE)


def nodata_code(values: np.ndarray) -> tuple[float, int] | None:
    """A usual code for a missing value, and its count, if it lies far outside all the other values."""
    values = values[np.isfinite(values)]
    suspect = is_usual_code(values)
    others = values[~suspect]
    if len(others) < 3:
        return None
    margin = max(np.ptp(others), 1.0)
    far = values[suspect & ((values < others.min() - margin) | (values > others.max() + margin))]
    if others.min() >= 0:  # among amounts, a negative code stands out, but for -99, which may be a depth
        far = np.r_[values[suspect & (values < -99)], far]
    return (float(far.min()), int((values == far.min()).sum())) if len(far) else None


def point_out_codes(table: pd.DataFrame) -> None:
    for name, column in table.select_dtypes("number").items():
        if found := nodata_code(column.to_numpy(float, na_value=np.nan)):
            warnings.warn(
                Message(
                    f"The column {name!r} holds {found[0]:g} in {found[1]} rows, far from its other values. "
                    "If that marks a missing value, pass ",
                    Argument("missing", [float(found[0])]),
                    ".",
                ),
                stacklevel=4,
            )
