"""CF's attributes for packed and missing values, where xarray or rioxarray has left them unapplied.

xarray keeps attributes through arithmetic, so those of a derived variable may describe the values that it was
derived from. It drops the encoding at the same time, which tells such a variable from one that is as it was read.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..errors import Argument, Message, warn

VALID_RANGE = ("valid_range", "valid_min", "valid_max")
_FILLS = ("_FillValue", "missing_value", "nodata")
_PACKING = ("scale_factor", "add_offset")


def _unsigned(values: Any, stored: Any) -> np.ndarray:
    """Classic netCDF has only signed integers, so under `_Unsigned` the short -6 stands for 65530."""
    values = np.asarray(values)
    if values.dtype.kind != "i":
        return values
    size = np.dtype(stored).itemsize if np.dtype(stored).kind in "iu" else values.dtype.itemsize
    return values.astype(f"u{size}")


def _valid_range(variable: xr.DataArray, is_unsigned: bool) -> tuple[float, float]:
    """In the variable's present values. CF states it in the packed ones, which xarray may have scaled already."""
    attrs, stored = variable.attrs, variable.encoding.get("dtype", variable.dtype)
    stated = attrs.get("valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)))
    try:
        limits = [_unsigned(limit, stored) if is_unsigned else np.asarray(limit) for limit in stated]
        low, high = np.array([limit.item() for limit in limits], float)
    except (TypeError, ValueError):
        return -np.inf, np.inf
    is_packed = any(limit.dtype.kind in "iu" for limit in limits)
    if set(_PACKING) & set(attrs):
        if not is_packed and variable.dtype.kind != "f":
            scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
            low, high = sorted((np.array([low, high]) - offset) / scale)
    elif is_packed and set(_PACKING) & set(variable.encoding):
        scale, offset = variable.encoding.get("scale_factor", 1), variable.encoding.get("add_offset", 0)
        low, high = sorted(np.array([low - 0.5, high + 0.5]) * scale + offset)
    if variable.dtype == np.float32:
        with np.errstate(over="ignore"):
            return float(np.float32(low)), float(np.float32(high))
    return low, high


@dataclass(frozen=True)
class _Decoder:
    """Works on each chunk of a lazy array, so its warnings give no counts, and are the same for every chunk."""

    name: str
    range_names: str
    low: float
    high: float
    fills: tuple[float, ...]
    scale: float
    offset: float
    is_unsigned: bool
    is_as_read: bool

    def _outside(self, values: np.ndarray, is_fill: np.ndarray) -> np.ndarray:
        outside = ((values < self.low) | (values > self.high)) & ~is_fill
        if not outside.any():
            return outside
        found = (
            f"Some values of {self.name!r} lie outside its {self.range_names}, {self.low:g} to {self.high:g}"
        )
        if self.is_as_read:
            cure = Argument("as_numbers", [self.name])
            warn(
                Message(
                    f"{found}, and are taken as missing. If they are true values, delete that attribute, "
                    "or read a file of observations with ",
                    cure,
                    ".",
                )
            )
            return outside
        warn(
            f"{found}. They are kept, as the attribute may date from before some arithmetic. If they are invalid, "
            "mask them with where. If not, delete the attribute."
        )
        return np.zeros_like(outside)

    def _point_out_outdated(self, values: np.ndarray, is_fill: np.ndarray) -> None:
        others = values[~is_fill & np.isfinite(values)]
        if is_fill.any() and len(others) and others.min() < values[is_fill][0] < others.max():
            warn(
                f"{self.name!r} is taken as missing where it is {values[is_fill][0]:g}, its fill value, though that "
                "lies among its other values. If arithmetic has outdated the attribute _FillValue, delete it."
            )
        if (self.scale, self.offset) != (1, 0) and (others % 1).any():
            warn(
                f"{self.name!r} is unpacked by its scale_factor and add_offset, though its values are not whole "
                "numbers. If they are unpacked already, delete those attributes."
            )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = _unsigned(values, values.dtype) if self.is_unsigned else np.asarray(values)
        with np.errstate(over="ignore"):
            fills = np.array(self.fills, values.dtype if values.dtype.kind == "f" else float)
        is_fill = np.isin(values, fills)
        if not self.is_as_read:
            self._point_out_outdated(values, is_fill)
        is_missing = is_fill | self._outside(values, is_fill)
        values = values.astype(self.dtype(values.dtype))
        return np.where(is_missing, np.nan, values * self.scale + self.offset)

    def dtype(self, given: np.dtype) -> np.dtype:
        if (self.scale, self.offset) != (1, 0):
            return np.dtype(float)
        return np.result_type(given, np.float32)


def _number(attrs: Mapping[Any, Any], key: str, default: float) -> float:
    return float(np.ravel(attrs.get(key, default))[0])


def decoded(variable: xr.DataArray) -> xr.DataArray:
    """Apply the nodata value, valid range, scale and offset that the variable still carries. It stays lazy."""
    attrs, encoding = variable.attrs, variable.encoding
    used = {key for key in (*VALID_RANGE, *_FILLS, *_PACKING, "_Unsigned") if attrs.get(key) is not None}
    fills = [fill for key in _FILLS if key in used for fill in np.ravel(attrs[key])]
    result = variable.copy(deep=False)
    if variable.dtype.kind not in "fiu":
        result = result.where(~result.isin(fills)) if fills else result
    elif used:
        is_unsigned = str(attrs.get("_Unsigned", encoding.get("_Unsigned"))).lower() == "true"
        stored = encoding.get("dtype", variable.dtype)
        decoder = _Decoder(
            str(variable.name),
            " and ".join(key for key in VALID_RANGE if key in used),
            *_valid_range(variable, is_unsigned),
            tuple(float(_unsigned(fill, stored) if is_unsigned else fill) for fill in fills),
            _number(attrs, "scale_factor", 1),
            _number(attrs, "add_offset", 0),
            is_unsigned,
            is_as_read=variable.dtype.kind != "f"
            or bool({"dtype", "source", "rasterio_dtype"} & set(encoding)),
        )
        if used - set(_PACKING) or (decoder.scale, decoder.offset) != (1, 0):
            data: Any = variable.data
            meta = np.empty((0,) * variable.ndim, decoder.dtype(variable.dtype))
            result = variable.copy(
                deep=False, data=data.map_blocks(decoder, meta=meta) if variable.chunks else decoder(data)
            )
            result.encoding = {}
    result.attrs = {key: value for key, value in attrs.items() if key not in used}
    return result
