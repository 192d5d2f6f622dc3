"""Find an input. Write an output beside its target, and put it in place only when it is complete."""

import ctypes
import itertools
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import Argument, InputError

_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # in seconds; a virus scanner holds a file for a moment
_WORKING_FOLDER, _EXCHANGE = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS


class FileInTheWayError(InputError, FileExistsError):
    """The target exists, and overwriting was not asked for."""


class MissingFileError(InputError, FileNotFoundError):
    """There is no such file."""


def existing(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    found = Path(path).expanduser()
    if not found.exists():
        if re.match(r"/vsi|\w\w+:/", found.as_posix()):
            raise MissingFileError(f"{path} is no file on this machine. Download or unpack it first.")
        raise MissingFileError(f"{found} does not exist. Check the path.")
    return found


def within_archive(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the member that a path such as GDAL's /vsizip/survey.zip/wells.shp names."""
    text = os.fspath(path).replace("\\", "/") if isinstance(path, str | os.PathLike) else ""
    found = re.fullmatch(r"(?i)/vsi(?:zip/\{?(.*?\.(?:zip|kmz))\}?(?:/(.+))?|gzip/(.*))", text)
    if not found:
        return existing(path), None
    archive = found[1] or found[3]
    # A Path drops the second slash, which marks the archive's path as absolute.
    return existing(
        f"/{archive}" if not Path(archive).exists() and Path(f"/{archive}").exists() else archive
    ), found[2]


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


def move(source: Path, target: Path) -> None:
    """Windows refuses while another program has either open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system and the disk can."""
    if os.name != "posix":
        return False
    system, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(system, "renameat2"):
        return system.renameat2(_WORKING_FOLDER, one, _WORKING_FOLDER, other, _EXCHANGE) == 0
    return hasattr(system, "renamex_np") and system.renamex_np(one, other, _EXCHANGE) == 0


def set_aside(path: Path) -> Path:
    """Where a store waits during the instant in which it is replaced, if the two cannot be swapped."""
    return path.with_name(f".{path.name}.old")


def _flush(folder: Path) -> None:
    """A network disk may report that it is full only now."""
    for part in folder.rglob("*"):
        if part.is_file():
            with part.open("rb+") as file:
                os.fsync(file.fileno())


def _put_in_place(written: Path, path: Path, sidecars: Sequence[str]) -> None:
    """The old sidecars go first, so that they never describe the new file."""
    stale = [
        (old, written.with_name(f"old{end}")) for end in sidecars if (old := Path(f"{path}{end}")).exists()
    ]
    if path.is_dir():  # a rename cannot replace a folder
        if _exchange(written, path):
            return
        shutil.rmtree(set_aside(path), ignore_errors=True)
        stale.append((path, set_aside(path)))
    elif path.exists():
        with suppress(OSError):
            shutil.copymode(path, written)
    try:
        for old, aside in stale:
            move(old, aside)
        move(written, path)
    except BaseException:
        for old, aside in stale:
            if aside.exists() and not old.exists():
                move(aside, old)
        raise
    shutil.rmtree(set_aside(path), ignore_errors=True)


def _move_sidecars(written: Path, path: Path, sidecars: Sequence[str]) -> None:
    for end in sidecars:
        if Path(f"{written}{end}").exists():
            move(Path(f"{written}{end}"), Path(f"{path}{end}"))


def _kept(written: Path, path: Path, sidecars: Sequence[str]) -> Path:
    """Under a free name beside the target, or else where it is."""
    names = (path.with_name(f"{path.stem}.new{k if k > 1 else ''}{path.suffix}") for k in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    try:
        os.rename(written, kept)
    except OSError:
        return written
    _move_sidecars(written, kept, sidecars)
    return kept


@contextmanager
def replacing(path: Path, overwrite: bool, sidecars: Sequence[str] = ()) -> Iterator[Path]:
    """Yields where to write. `sidecars` are the endings of files that belong to the target, such as ".ovr"."""
    check_target(path, overwrite)
    folder = path.parent.absolute() / f".partial-{secrets.token_hex(4)}"
    folder.mkdir()  # not mkdtemp, whose owner-only rights Windows hands on to what is made inside
    written, kept = folder / f"new{path.suffix}", None
    try:
        yield written
        _flush(folder)
        try:
            check_target(path, overwrite)
            _put_in_place(written, path, sidecars)
        except (OSError, InputError) as error:
            kept = _kept(written, path, sidecars)
            if isinstance(error, InputError):
                raise type(error)(
                    f"{path} appeared during the work, and stays. The new one is {kept}."
                ) from error
            raise type(error)(
                f"{path} could not be replaced ({error.strerror or error}), perhaps as another program has it open. "
                f"The finished file is kept as {kept}."
            ) from error
        _move_sidecars(written, path, sidecars)
    finally:
        if kept != written:
            shutil.rmtree(folder, ignore_errors=True)
