"""Write beside a target, and put the result in its place only when it is complete."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import Argument, InputError


class FileInTheWayError(InputError, FileExistsError):
    """The target exists, and overwriting was not asked for."""


def _is_store(path: Path) -> bool:
    return path.suffix.lower() == ".zarr" and any((path / name).exists() for name in ("zarr.json", ".zgroup"))


def check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir() and not _is_store(path):
        raise InputError(f"{path} is a folder. Give the name of a file in it.")
    if path.exists() and not overwrite:
        raise FileInTheWayError(
            f"{path} already exists. Choose another name, or pass ", Argument("overwrite", True), "."
        )
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} cannot be written to. Choose another.")


def existing(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    found = Path(path).expanduser()
    if not found.exists():
        raise MissingFileError(f"{found} does not exist. Check the path.")
    return found


class MissingFileError(InputError, FileNotFoundError):
    """There is no such file."""


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields where to write. That is in a folder of its own, which is removed whatever happens."""
    check_target(path, overwrite)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        written = Path(folder).absolute() / f"new{path.suffix}"
        yield written
        check_target(path, overwrite)
        if path.is_dir():  # a rename cannot replace a folder
            os.replace(path, written.with_name("old"))
        try:
            os.replace(written, path)
        except BaseException:
            if written.with_name("old").exists():
                os.replace(written.with_name("old"), path)
            raise
