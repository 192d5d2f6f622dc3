"""A file's bytes, out of whatever packs them, and never more than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from ...errors import Argument, InputError, Message
from .reading import MOST_BYTES, listed

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_PIECE = 1 << 22
_HELD_AT_FIRST = 1 << 27
_DAMAGE = (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_ABOUT_THE_DATA = re.compile(
    r"read_?me|licen[cs]e|meta(data)?\b|citation|manifest|datapackage", re.IGNORECASE
)


def check_bytes(size: int, name: str, verb: str = "unpacks to") -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{name} {verb} more than {MOST_BYTES / 1e9:g} GB, which is the limit. "
            "Keep only the rows and columns that you need, or convert it to Parquet."
        )


def _inflated(content: bytes, opener: Callable[..., Any], name: str) -> bytes:
    """A large stream is measured before it is held, as its header does not tell its size."""
    with opener(io.BytesIO(content)) as stream:
        start = stream.read(_HELD_AT_FIRST)
        size = len(start)
        while piece := stream.read(_PIECE):
            size, start = size + len(piece), b""
            check_bytes(size, name)
        if len(start) == size:
            return start
        stream.seek(0)
        return stream.read(size)


def unpacked(content: bytes, name: str) -> bytes:
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, content)), None)
    try:
        return content if opener is None else _inflated(content, opener, name)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is cut off or damaged, and cannot be unpacked. Get a fresh copy."
        ) from error


def file_bytes(path: Path) -> bytes:
    check_bytes(path.stat().st_size, str(path), "holds")
    return unpacked(path.read_bytes(), str(path))


@contextmanager
def opened_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except RuntimeError as error:  # a password, or a rare method
        raise InputError(f"{path} cannot be unpacked ({error}). Unpack it yourself.") from error
    except _DAMAGE as error:
        raise InputError(f"{path} is cut off, or is no zip file. Get a fresh copy.") from error


def member_bytes(path: Path, member: str) -> bytes:
    with opened_zip(path) as archive:
        size = archive.getinfo(member).file_size
        check_bytes(size, str(path))
        with archive.open(member) as stream:
            return unpacked(stream.read(size + 1), str(path))


def zip_member(path: Path, kinds: Sequence[tuple[str, ...]], layer: str | int | None) -> str:
    """The file that `layer` names, or else the only one of the first kind that the archive has."""
    with opened_zip(path) as archive:
        names = [re.sub(r"(?i)(?<=\.gdb)/.*", "", name) for name in archive.namelist()]
    names = [name for name in dict.fromkeys(names) if not PurePosixPath(name).name.startswith(".")]
    by_kind = [[name for name in names if name.lower().endswith(suffixes)] for suffixes in kinds]
    readable = [name for found in by_kind for name in found]
    for name in readable:
        if names_member(layer, name):
            return name
    data = [
        [name for name in found if not _ABOUT_THE_DATA.match(PurePosixPath(name).name)] for found in by_kind
    ]
    found = next(filter(None, data), readable)
    if len(found) != 1:
        held = Message(listed(found, 20), ". Choose one with ", Argument("layer", ...))
        raise InputError(f"{path} holds ", held if found else "no file of data", ".")
    return found[0]


def names_member(layer: str | int | None, member: str) -> bool:
    return layer in (member, PurePosixPath(member).name, PurePosixPath(member).stem)
