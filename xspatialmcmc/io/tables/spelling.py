"""How people write numbers, positions and gaps. Each pattern suits both Python's `re` and Arrow."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...geo.blanks import NO_NUMBER
from ...geo.qualifiers import ABOVE, BELOW


def _number(decimal: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+|[dD][-+]\d+)?|[iI]nf(?:inity)?)"


NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}  # by their decimal mark
NUMBER = "|".join(NUMBERS.values())
CENSORED = rf"(?:{BELOW}|{ABOVE})\s*(?:{NUMBER})"
QUALIFIED = rf"(?:{NUMBER}) ?UJ?"  # the laboratories' qualifier for undetected, after the limit
FLAGGED = r"(?P<before>[^\d]*?)(?P<number>[-+]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)(?P<after>[^\d]*)"
_PART = r"\d+(?:[.,]\d*)?"
DEGREES = (
    rf"(?i:(?P<before>[NSEW])?\s*(?P<sign>[-+])?\s*(?P<degrees>{_PART})"
    rf"(?:(?:\s*(?:[°º˚:]|deg|d)\s*|[ -]+)(?:(?P<minutes>{_PART})"
    rf"(?:\s*m\s*(?P<lettered>{_PART})\s*s|(?:\s*['′´m:]\s*|[ -]+)(?:(?P<seconds>{_PART})\s*(?:\x22|″|”|''|′′)?)?)?"
    r")?)?\s*(?P<after>[NSEW]|north|south|east|west)?)"
)
WKT_POINT = r"(?is:(?:SRID=(?P<srid>\d+);)?\s*(?P<point>(?:MULTI)?POINT\s*[ZM]*\s*(?:\(.*|EMPTY)))"
POSITION = f"{NUMBER}|{DEGREES}|{WKT_POINT}"

_LOOKALIKES = str.maketrans(
    {"−": "-", "－": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "．": ".", "\u200b": ""}
    | {"＜": "<", "＞": ">", "≦": "≤", "≧": "≥", "⩽": "≤", "⩾": "≥"}
    | {chr(zero + k): str(k) for zero in (0xFF10, 0x660, 0x6F0, 0x966) for k in range(10)}
)
_TO_NINES = bytes.maketrans(b"012345678", b"9" * 9)


def fits(pattern: str, cell: str) -> bool:
    return len(cell) < 200 and bool(re.fullmatch(pattern, cell.translate(_LOOKALIKES).strip(), re.ASCII))


def distinct_cells(text: pa.Array, respell: Callable[[str], str]) -> tuple[pa.Array, np.ndarray | None]:
    """The cells with any letters outside ASCII respelled. If they repeat, each once, and their positions."""
    positions, start = None, text[:1000]
    if 2 * len(start.unique()) < len(start):
        coded = text.dictionary_encode()
        text, positions = coded.dictionary, coded.indices.to_numpy()
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pa.array([respell(cell) for cell in text.to_pylist()], pa.string())
    return text, positions


class Shapes:
    """A column with each digit turned to 9, but for a leading 0. A million numbers have a dozen shapes."""

    def __init__(self, text: pa.Array) -> None:
        self._cells, self._repeats = cells, repeats = distinct_cells(
            text, lambda cell: cell.translate(_LOOKALIKES)
        )
        _, offset_buffer, buffer = cells.buffers()
        offsets = np.frombuffer(offset_buffer, np.int32)[cells.offset :][: len(cells) + 1]
        content = (buffer[offsets[0] : offsets[-1]].to_pybytes() if buffer else b"") + b"  "
        offsets = offsets - offsets[0]
        written = np.frombuffer(content, np.uint8)
        nines = np.frombuffer(content.translate(_TO_NINES), np.uint8).copy()
        first = offsets[:-1] + (written[offsets[:-1]] == ord("-"))
        nines[first[written[first] == ord("0")]] = ord("0")
        coded = pa.StringArray.from_buffers(
            len(cells), pa.py_buffer(offsets), pa.py_buffer(nines)
        ).dictionary_encode()
        self._distinct, positions = coded.dictionary, coded.indices.to_numpy()
        self._positions = positions if repeats is None else positions[repeats]

    @cached_property
    def text(self) -> pa.Array:
        """The cells, with plain signs and digits for those that only look so."""
        return self._cells if self._repeats is None else self._cells.take(self._repeats)

    def fit(self, pattern: str) -> np.ndarray:
        """For each cell."""
        if len(self._distinct) < 50:  # Arrow compiles a pattern anew each time
            found = np.array(
                [bool(re.fullmatch(pattern, shape, re.ASCII)) for shape in self._distinct.to_pylist()], bool
            )
        else:
            found = pc.match_substring_regex(self._distinct, f"^(?:{pattern})$").to_numpy(
                zero_copy_only=False
            )
        return (
            np.full(len(self._positions), found.all())
            if found.all() or not found.any()
            else found[self._positions]
        )

    @cached_property
    def written(self) -> np.ndarray:
        """Where there is something other than a word for a missing number."""
        return ~self.fit(NO_NUMBER)
