"""Opening netCDF files safely: under any name, from any thread, and however they are damaged."""

import io
import os
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from ..errors import InputError
from .tables.unpack import file_bytes

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

# The C library is not safe for threads, even on different files, and xarray locks only some of its calls.
LIBRARY_LOCK = threading.RLock()

_TRIAL = """
import sys, netCDF4
groups = [netCDF4.Dataset(sys.argv[1])]
for group in groups:
    groups += group.groups.values()
    for variable in group.variables.values():
        variable[:]
"""
_TRIAL_SECONDS, _TRIAL_BYTES_A_SECOND = 15.0, 2e6


def is_beyond_netcdf(path: Path) -> bool:
    """On Windows the C library cannot open a path with letters outside ASCII, so Python moves the bytes."""
    return os.name == "nt" and not str(path.absolute()).isascii()


def netcdf_source(path: Path) -> Any:
    return memoryview(path.read_bytes()) if is_beyond_netcdf(path) else path


def refuse_if_it_hangs(path: Path) -> None:
    """HDF5 loops for ever on some damaged files and crashes on others, and only a process can be stopped.

    Other faults show when the file is read.
    """
    if "python" not in Path(sys.executable).name.lower():  # embedded in another program
        return
    seconds = _TRIAL_SECONDS + path.stat().st_size / _TRIAL_BYTES_A_SECOND
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL, path], capture_output=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{path} seems damaged: netCDF had not read it after {seconds:.0f} s. Get a fresh copy."
        ) from None
    if trial.returncode in (-signal.SIGSEGV, -signal.SIGABRT):
        raise InputError(f"{path} seems damaged: netCDF crashes on it. Get a fresh copy.")


@contextmanager
def opened_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """With its times as numbers. Whatever goes wrong while it is open is blamed on the file."""
    with path.open("rb") as file:
        is_classic = file.read(4) in MAGIC[:2]
    if is_classic:  # the C library trusts its header: it fills a cut file with zeros, and allocates any count
        source, engine = io.BytesIO(file_bytes(path)), "scipy"
    else:
        refuse_if_it_hangs(path)
        source, engine = netcdf_source(path), "netcdf4"
    try:
        with (
            LIBRARY_LOCK,
            warnings.catch_warnings(action="ignore", category=xr.SerializationWarning),
            xr.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False) as ds,
        ):
            yield ds
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise many kinds
        raise InputError(f"{path} cannot be read as netCDF ({error}). Check that it is whole.") from error
