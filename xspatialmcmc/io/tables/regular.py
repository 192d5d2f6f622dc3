"""The fast path: Arrow's parser, for text in which each line is one row of the header's width."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .columns import Column
from .reading import Reading
from .rows import Cells, has_quoted_cells

_SAMPLED_FROM = 1 << 20  # bytes
_SAMPLED_LINES = 1000
_GAPS = ["", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "NULL", "null"]


def _parsed(
    text: bytes | memoryview, delimiter: str, types: list[pa.DataType], has_quotes: bool, mark: str = "."
) -> pa.Table | None:
    names = [str(k) for k in range(len(types))]
    try:
        return pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 21),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, quote_char=has_quotes and '"', ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)),
                check_utf8=False,
                null_values=_GAPS,
                decimal_point=mark,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _sample(text: bytes, start: int) -> bytes:
    """Lines from all over the text."""
    places = np.linspace(start, len(text) - 1, _SAMPLED_LINES, dtype=int).tolist()
    starts = sorted({text.rfind(b"\n", 0, place) + 1 for place in places})
    return b"\n".join([text[at : text.find(b"\n", at) % (len(text) + 1)] for at in starts])


def _is_parsed_alike(text: bytes, start: int, delimiter: str, has_quotes: bool) -> bool:
    """Arrow knows no runs of spaces, and no space before a quoted cell."""
    if delimiter == " ":
        odd = (b"\t", b"  ", b" \n", b"\n ")
        return not any(text.find(part, start) >= 0 for part in odd) and b" " not in (
            text[start : start + 1],
            text[-1:],
        )
    if not has_quotes:
        return True
    codes = np.frombuffer(text, np.uint8)[start:]
    quotes = np.flatnonzero(codes == ord('"'))
    return len(quotes) % 2 == 0 and not (codes[quotes[::2] - 1] == ord(" ")).any()


def _number_types(
    sample: pa.Table, delimiter: str, as_text: Collection[int], reading: Reading
) -> tuple[list[pa.DataType], str]:
    """Arrow converts a column itself where a sample leaves no doubt. One cell that it cannot convert undoes that."""
    columns = [Column(pc.utf8_trim_whitespace(column.combine_chunks())) for column in sample.columns]
    evidence = {column.marks[0] for column in columns if len(column.marks) == 1}
    mark = reading.decimal or ("," if evidence == {","} else ".")
    is_settled = evidence == {mark} or reading.decimal or (delimiter == "," and not evidence)
    types = []
    for k, column in enumerate(columns):
        written = column.written if k not in as_text and not column.code_reason else np.zeros(1, bool)
        gaps = column.shapes.fit("|".join(_GAPS))
        if written.any() and (gaps | column.shapes.fit(r"-?\d{1,15}")).all():
            types.append(pa.int64())
        elif (
            written.any()
            and is_settled
            and (gaps | column.shapes.fit(rf"-?\d+[{mark}]?\d*(?:[eE][-+]?\d+)?")).all()
        ):
            types.append(pa.float64())
        else:
            types.append(pa.string())
    return types, mark


def regular_cells(
    text: bytes,
    start: int,
    delimiter: str,
    width: int,
    first: int,
    as_text: Collection[int],
    reading: Reading,
) -> Cells | None:
    """From the byte `start`, where the line `first` begins. The columns `as_text` are not converted."""
    body, has_quotes = memoryview(text)[start:], has_quoted_cells(text, delimiter, start)
    if not _is_parsed_alike(text, start, delimiter, has_quotes):
        return None
    table, strings, mark = None, [pa.string()] * width, "."
    if len(body) > _SAMPLED_FROM:
        if (sample := _parsed(lines := _sample(text, start), delimiter, strings, has_quotes)) is None:
            return None
        reading.check_size(sample.num_rows * len(body) // (len(lines) + 1), width)
        types, mark = _number_types(sample, delimiter, as_text, reading)
        table = _parsed(body, delimiter, types, has_quotes, mark) if types != strings else None
    if table is None and (table := _parsed(body, delimiter, strings, has_quotes)) is None:
        return None
    count = table.num_rows
    if has_quotes and count != np.count_nonzero(np.frombuffer(body, np.uint8)[:-1] == ord("\n")) + 1:
        return None
    columns = [
        pc.utf8_trim_whitespace(column.combine_chunks()) if column.type == pa.string() else column
        for column in table.columns
    ]
    return Cells(columns, np.arange(first, first + count), np.full(count, width), mark)
