"""From bytes in any encoding to UTF-8 with one kind of line end."""

import codecs
import re

import numpy as np
import pyarrow as pa

from ...errors import Argument, InputError
from .reading import Reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which of every four bytes are zero, when most letters are ASCII.
_ZEROS = {(1, 2, 3): "utf-32-le", (0, 1, 2): "utf-32-be", (1, 3): "utf-16-le", (0, 2): "utf-16-be"}
_PADDING = re.compile(rb"\x00+(?=[\n\t,;| \"])")  # as exports from fields of a fixed width leave


def _evident_encoding(content: bytes) -> str | None:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    zeros = tuple(k for k in range(4) if content[k:400:4].count(0) > len(content[k:400:4]) / 2)
    return marked or _ZEROS.get(zeros)


def _is_utf8(content: bytes) -> bool:
    """Without the copy that decoding makes."""
    ends = pa.py_buffer(np.array([0, len(content)], np.int32))
    try:
        pa.StringArray.from_buffers(1, ends, pa.py_buffer(content)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _as_utf8(content: bytes, reading: Reading) -> bytes:
    known = reading.encoding or _evident_encoding(content)
    if not known and _is_utf8(content) and (b"\xef" not in content or codecs.BOM_UTF8 not in content):
        return content
    try:
        return content.decode(known or "utf-8").replace("\ufeff", "").encode()
    except LookupError as error:
        raise InputError(f"{known!r} is not a known encoding. Give one such as 'cp1250'.") from error
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{reading.name} is not valid {known}: it is cut off, or needs another ",
                Argument("encoding", ...),
                ".",
            ) from error
    if b"\x00" in _PADDING.sub(b"", content.rstrip(b"\x00\x1a\r\n").replace(b"\r", b"\n")):
        return content  # it is no text in any code page, and will be refused as such
    reading.warn(
        f"{reading.name} is not UTF-8, so it is read as Windows-1252. If its letters come out wrong, pass ",
        Argument("encoding", ...),
        ".",
    )
    return content.decode("cp1252", errors="replace").encode()


def plain_text(content: bytes, reading: Reading) -> bytes:
    text = _as_utf8(content, reading).rstrip(b"\x00\x1a")
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x00" in text and b"\x00" in (text := _PADDING.sub(b"", text.replace(b"\x00" * 256, b"\x00\x01"))):
        raise InputError(
            f"{reading.name} is not text, or is damaged. "
            "Give a GeoPackage, Shapefile, GeoJSON, Parquet, netCDF, Excel or CSV file."
        )
    return text
