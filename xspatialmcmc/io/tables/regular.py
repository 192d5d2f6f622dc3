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
_SAMPLED_CELLS = 10_000
_GAPS = ["", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "NULL", "null"]


def _parsed(
    text: bytes, delimiter: str, types: list[pa.DataType], has_quotes: bool, mark: str = "."
) -> pa.Table | None:
    names = [str(k) for k in range(len(types))]
    try:
        return pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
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


def _sample(text: bytes, count: int) -> bytes:
    """Lines from all over the text."""
    starts = {
        text.rfind(b"\n", 0, place) + 1 for place in np.linspace(0, len(text) - 1, count, dtype=int).tolist()
    }
    return b"\n".join(text[start : text.find(b"\n", start) % (len(text) + 1)] for start in sorted(starts))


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
    text: bytes, delimiter: str, width: int, first: int, as_text: Collection[int], reading: Reading
) -> Cells | None:
    """`first` is the number of the first line, and `as_text` are the columns that must not be converted."""
    count, has_quotes = text.count(b"\n") + (not text.endswith(b"\n")), has_quoted_cells(text, delimiter)
    if has_quotes and (text.count(b'"') % 2 or (delimiter != " " and b' "' in text)):
        return None
    if delimiter == " " and (b"\t" in text or b"  " in text or b" \n" in text or b"\n " in text):
        return None
    table, strings, mark = None, [pa.string()] * width, "."
    if len(text) > _SAMPLED_FROM:
        sample = _parsed(_sample(text, max(_SAMPLED_CELLS // width, 500)), delimiter, strings, has_quotes)
        if sample is None:
            return None
        reading.check_size(count, width)
        types, mark = _number_types(sample, delimiter, as_text, reading)
        table = _parsed(text, delimiter, types, has_quotes, mark) if types != strings else None
    if table is None:
        table = _parsed(text, delimiter, strings, has_quotes)
    if table is None or table.num_rows != count or (delimiter == " " and b" " in (text[:1], text[-1:])):
        return None
    columns = [column.combine_chunks() for column in table.columns]
    columns = [
        pc.utf8_trim_whitespace(column) if column.type == pa.string() else column for column in columns
    ]
    return Cells(columns, np.arange(first, first + count), np.full(count, width), mark)
