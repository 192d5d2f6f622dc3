"""How people write numbers, positions and gaps. Each pattern suits both Python's `re` and Arrow."""

import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def _number(decimal: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+|[dD][-+]\d+)?|[iI]nf(?:inity)?)"


NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}  # by their decimal mark
NUMBER = "|".join(NUMBERS.values())
CENSORED = rf"(?P<side>[<>]=?|[≤≥])\s*(?P<limit>{NUMBER})"
NON_DETECT = r"(?i:n\.?d\.?|n\.n\.|b\.?d\.?l?\.?|<? ?(?:lod|loq|m?dl|rl)|tr(?:ace)?|not detected|below .*)"
# In a column of text, only the first of these is missing: the others may be classes.
BLANK = r"|NA|na|(?i:#?n/a|<na>|<null>|\\n)|NaN|nan|NAN|NULL|[Nn]ull"
MAYBE_ZERO = "(?i:nil|none)"
NO_NUMBER = (
    rf"{BLANK}|{MAYBE_ZERO}|(?i:na|-?nan|null|missing|no ?data|n\.a\.|--?|[–—?.]"
    r"|#nv|#div/\d!|#(?:value|num|null|ref)!)"
)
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
    | {chr(zero + k): str(k) for zero in (0xFF10, 0x660, 0x6F0, 0x966) for k in range(10)}
)
_TO_NINES = bytes.maketrans(b"012345678", b"9" * 9)


def fits(pattern: str, cell: str) -> bool:
    return len(cell) < 200 and bool(re.fullmatch(pattern, cell.translate(_LOOKALIKES).strip(), re.ASCII))


def without_lookalikes(text: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    coded = text.dictionary_encode()
    plain = [cell.translate(_LOOKALIKES) for cell in coded.dictionary.to_pylist()]
    return pa.array(plain, pa.string()).take(coded.indices)


class Shapes:
    """A column with each digit turned to 9, but for a leading 0. A million numbers have a dozen shapes."""

    def __init__(self, text: pa.Array) -> None:
        self.text = without_lookalikes(text)
        _, offset_buffer, buffer = self.text.buffers()
        offsets = np.frombuffer(offset_buffer, np.int32)[self.text.offset :][: len(text) + 1]
        content = (buffer[offsets[0] : offsets[-1]].to_pybytes() if buffer else b"") + b"  "
        offsets = offsets - offsets[0]
        written, nines = (
            np.frombuffer(content, np.uint8),
            np.frombuffer(bytearray(content.translate(_TO_NINES)), np.uint8),
        )
        first = offsets[:-1] + (written[offsets[:-1]] == ord("-"))
        nines[first[written[first] == ord("0")]] = ord("0")
        shapes = pa.StringArray.from_buffers(len(text), pa.py_buffer(offsets), pa.py_buffer(nines))
        coded = shapes.dictionary_encode()
        self._distinct, self._positions = coded.dictionary, coded.indices.to_numpy()

    def fit(self, pattern: str) -> np.ndarray:
        """For each cell."""
        found = pc.match_substring_regex(self._distinct, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)
        return (
            np.full(len(self.text), found.all()) if found.all() or not found.any() else found[self._positions]
        )

    @cached_property
    def written(self) -> np.ndarray:
        """Where there is something other than a word for a missing number."""
        return ~self.fit(NO_NUMBER)
