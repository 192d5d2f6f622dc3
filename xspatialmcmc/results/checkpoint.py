"""A run's state on disk, from which it goes on with exactly the draws of an unbroken run."""

import hashlib
import json
import os
import time
import zipfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import is_number
from ..errors import InputError, warn
from ..geo.crs import parsed, unit_name
from ..io.files import check_target, move
from ..model.options import FitOptions
from .checkpoint_format import CHECKPOINT_VERSION, Saved, flatten, restore
from .data import Rows
from .fit_format import check_format

_LEAST_PAUSE = 1.0  # seconds between two writes
_PAUSE_PER_WRITE = 20  # Writing then takes a twentieth of the time at most.


def _digest(*arrays: Any) -> str:
    return hashlib.sha256(
        b"".join(np.ascontiguousarray(array, "<f8").tobytes() for array in arrays)
    ).hexdigest()


def _plain(value: Any) -> Any:
    """A setting as JSON. Options left at their defaults are left out, so that adding one changes nothing."""
    if is_dataclass(value):
        given = ((field, getattr(value, field.name)) for field in fields(value))
        changed = {f.name: _plain(part) for f, part in given if _plain(part) != _plain(f.default)}
        return [type(value).__name__, changed]
    if is_number(value):
        return float(value)
    if hasattr(value, "get_coordinates"):
        return _digest(value.get_coordinates())
    if isinstance(value, str | bool | None):
        return value
    return (
        [_plain(part) for part in np.asarray(value, dtype=object).tolist()]
        if np.iterable(value)
        else "required"
    )


def _crs_name(wkt: str | None) -> str | None:
    """Not the WKT, whose wording changes with the release of PROJ."""
    return wkt and f"{parsed(wkt).name} in {unit_name(wkt)}"


def describe_run(rows: Rows, options: FitOptions) -> dict[str, Any]:
    """All that decides the draws, but for the seed and their number. A later release's setting is None by default."""
    columns = rows.columns
    names = [columns.target, columns.axes, columns.covariates, columns.levels]
    data = [_digest(*(rows.values[name] for name in sorted(rows.values))), names]
    plain = {name: _plain(value) for name, value in vars(options).items()}
    return json.loads(json.dumps({"data": data, "CRS": _crs_name(rows.crs), **plain}))


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], run: dict[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}.")
        self.path = Path(path).expanduser()
        self._run = run
        self._due = 0.0
        check_target(self.path, overwrite=True)

    def read(self, seed: int | None) -> Saved | None:
        if not self.path.exists():
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:
                header = json.loads(archive.read("run.json"))
                check_format(header["checkpoint_version"], str(self.path), CHECKPOINT_VERSION)
                numbers = np.frombuffer(archive.read("numbers.f8"), "<f8")
            saved = restore(header["saved"], numbers, header["checkpoint_version"])
        except InputError:
            raise
        except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.path} is no checkpoint, or a damaged one. Remove it, or give another path."
            ) from error
        differing = [
            name for name in header["run"] | self._run if self._run.get(name) != header["run"].get(name)
        ]
        if differing := differing + ([] if seed in (None, saved.seed) else ["seed"]):
            raise InputError(
                f"The checkpoint {self.path} is from a run with other {' and '.join(differing)}. "
                "Use the same data and settings, or give another path."
            )
        return saved

    def write(self, saved: Saved, *, now: bool) -> None:
        if not now and time.monotonic() < self._due:
            return
        started = time.monotonic()
        partial = self.path.with_name(f".{self.path.name}.partial")
        parts, numbers = flatten(saved)
        header = {"checkpoint_version": CHECKPOINT_VERSION, "run": self._run, "saved": parts}
        try:
            with partial.open("wb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    archive.writestr("run.json", json.dumps(header))
                    archive.writestr("numbers.f8", numbers.astype("<f8").tobytes())
                file.flush()
                os.fsync(file.fileno())
        except BaseException as error:
            partial.unlink(missing_ok=True)
            if not isinstance(error, OSError):
                raise
            raise OSError(
                error.errno,
                f"The checkpoint {self.path} could not be written: {error.strerror}. Any earlier one is intact. "
                "Make room, and run again to resume",
            ) from error
        try:
            move(partial, self.path)
        except OSError as error:  # no reason to end a run, and the next write tries again
            warn(
                f"The checkpoint {self.path} could not be replaced ({error.strerror}), perhaps as another program "
                f"has it open. The run goes on, and its newest state is kept as {partial}."
            )
        self._due = time.monotonic() + max(_LEAST_PAUSE, _PAUSE_PER_WRITE * (time.monotonic() - started))
