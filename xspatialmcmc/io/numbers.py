"""Numbers that stand for a missing value."""

import numpy as np

_NINES = [float(f"{'9' * whole}.{'9' * decimals}") for whole in range(2, 10) for decimals in range(5)]
_CODES = np.array(
    [
        *(-code for code in _NINES),
        *(code for code in _NINES if code >= 99.99),
        *(-888, -8888, -777, -7777, -999.25, -32767, -32768, -2147483647, -2147483648, -1e9, -1e10),
        *(32767, 65535, 2147483647, 4294967295),
    ]
)
_AMONG_AMOUNTS = (-9, -9.9, -9.99, -9.999, -88, -99)  # true values elsewhere, as of depth or temperature
_HUGE = 1e20  # fill values of netCDF and GDAL start here


def is_usual_code(values: np.ndarray) -> np.ndarray:
    single = _CODES[np.abs(_CODES) < 1e5].astype(np.float32)
    return np.isin(values, _CODES) | np.isin(values, single[single % 10 != 0]) | (np.abs(values) >= _HUGE)


def _far_codes(values: np.ndarray) -> dict[float, int]:
    values = values[np.isfinite(values)]
    if not len(values) or not is_usual_code(np.array([values.min(), values.max()], float)).any():
        return {}
    suspect = is_usual_code(values.astype(float))
    others = values[~suspect].astype(float)
    if len(others) < 3:
        return {}
    margin = max(np.ptp(others), 1.0)
    far = (values < others.min() - margin) | (values > others.max() + margin)
    if others.min() >= 0:  # among amounts, a negative code stands out, but for -99, which may be a depth
        far |= values < -99
    # However wide the other values range, a code that repeats stands apart from those next to it.
    lowest = np.partition(others, min(20, len(others) // 2))[: min(20, len(others) // 2) + 1]
    is_apart = (values < -99) & (values < lowest.min() - max(2 * np.ptp(lowest), 100))
    far |= is_apart & (np.count_nonzero(is_apart & suspect) > 1)
    codes, counts = np.unique(values[suspect & far], return_counts=True)
    return {_as_written(code): int(count) for code, count in zip(codes[:5], counts, strict=False)}


def _as_written(code: np.number) -> float:
    """-999.9, and not what single precision makes of it."""
    short = float(f"{code:.8g}") if abs(code) >= _HUGE else float(f"{code:.7g}")
    return short if abs(code) < 1e5 and np.float32(short) == code else float(code)


def nodata_code(values: np.ndarray) -> tuple[float, int] | None:
    """A usual code for a missing value, and its count, if it lies far outside all the other values."""
    return next(iter(_far_codes(values).items()), None)


def _heaped_codes(negative: np.ndarray) -> dict[float, int]:
    """Among depths or heights that reach beyond it, a code shows only by how often it repeats."""
    low = negative[negative <= -888]
    codes, counts = np.unique(low[is_usual_code(low.astype(float))], return_counts=True)
    found = {}
    for code, count in zip(codes[counts > 2][:5], counts[counts > 2], strict=False):
        around = np.unique(negative[(np.abs(negative - code) < 50) & (negative != code)], return_counts=True)[
            1
        ]
        if count > 3 * around.max(initial=0):
            found[_as_written(code)] = int(count)
    return found


def suspected_codes(values: np.ndarray) -> dict[float, int]:
    """Each with its count. These include a repeated -9 among amounts, which is too unsure to refuse a fit for."""
    negative = values[values < 0]
    is_lone = 1 < len(negative) < len(values) / 2 and (negative == negative[0]).all()
    if is_lone and _as_written(negative[0]) in _AMONG_AMOUNTS:
        return _far_codes(values) | {_as_written(negative[0]): len(negative)}
    return _far_codes(values) or _heaped_codes(negative)
