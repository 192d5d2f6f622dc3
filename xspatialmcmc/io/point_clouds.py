"""LAS and LAZ point clouds, through laspy."""

import struct
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..geo.crs import as_wkt
from .tables.reading import Reading

MAGIC = b"LASF"
_COLUMNS = ("x", "y", "z", "intensity", "classification", "return_number", "number_of_returns")


def _check_header(path: Path) -> None:
    """laspy trusts the counts of variable-length records, and on a damaged one fills the memory with empty ones."""
    with path.open("rb") as file:
        header = file.read(247).ljust(247, b"\0")
    offset, records = struct.unpack_from("<II", header, 96)
    extended = struct.unpack_from("<I", header, 243)[0] if header[25] >= 4 else 0
    if max(offset, 54 * records + 60 * extended) > path.stat().st_size:
        raise EOFError("its header names more than the file holds")


def read_point_cloud(path: Path, reading: Reading) -> pd.DataFrame:
    """`reading` gains the CRS that the file states, unless the user gave one."""
    cure = "pip install 'xspatialmcmc[lidar]'"
    try:
        import laspy
    except ImportError:
        raise InputError(f"{path} is a LAS point cloud. To read it, run {cure}.") from None
    try:
        _check_header(path)
        with laspy.open(path) as file:
            header = file.header
            reading.check_size(header.point_count, len(_COLUMNS))
            if header.are_points_compressed and not laspy.LazBackend.detect_available():
                raise InputError(f"{path} is a compressed LAS point cloud. To read it, run {cure}.")
            if (
                not header.are_points_compressed
                and header.point_count * header.point_format.size > path.stat().st_size
            ):
                raise EOFError("its header names more points than the file holds")
            points, crs = file.read(), header.parse_crs()
            if len(points) < header.point_count:
                raise EOFError(f"it has {len(points):,} of its {header.point_count:,} points")
            extras = [extra.name for extra in points.point_format.extra_dimensions if extra.num_elements == 1]
            frame = pd.DataFrame({name: np.asarray(points[name]) for name in (*_COLUMNS, *extras)})
    except (InputError, MemoryError):
        raise
    except Exception as error:  # laspy and its decompressors raise many kinds
        raise InputError(
            f"{path} cannot be read as a LAS point cloud ({error}). Get a fresh copy."
        ) from error
    reading.crs = reading.crs or as_wkt(crs)
    return frame
