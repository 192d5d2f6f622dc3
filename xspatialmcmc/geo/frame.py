"""The Euclidean space in which the model lives, and the way there from a user's coordinates."""

import warnings
from dataclasses import dataclass

import numpy as np
import pyproj
from pyproj.crs.coordinate_operation import AzimuthalEquidistantConversion

from ..errors import InputError
from .crs import is_geographic, near_longitude, parsed, reproject, unit_name

_WARN_DEGREES, _MAX_DEGREES = 30.0, 60.0


@dataclass(frozen=True)
class Frame:
    """Projected data stay as they are. Lon/lat data go to an azimuthal equidistant map about their centre."""

    crs: str | None
    local_crs: str | None = None
    center_longitude: float | None = None  # set if the data count longitude beyond 180

    @classmethod
    def for_points(cls, points: np.ndarray, crs: str | None) -> "Frame":
        if crs is None or not is_geographic(crs):
            return cls(crs)
        if points.shape[1] < 2:
            raise InputError(
                "Lon/lat data need both x and y. For a line, give the distance along it, with no CRS."
            )
        lon, lat = (points[:, :2] * parsed(crs).axis_info[0].unit_conversion_factor).T
        if np.abs(lat).max() > np.pi / 2 + 1e-9 or np.abs(lon).max() > 3 * np.pi:
            raise InputError(
                f"The CRS is lon/lat, yet x reaches {np.abs(points[:, 0]).max():g} and y "
                f"{np.abs(points[:, 1]).max():g}. Check the CRS, and that x is longitude and y latitude."
            )
        directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        center = _central_direction(directions)
        _check_regional(float(np.degrees(np.arccos(np.clip(directions @ center, -1, 1).min()))))
        lon0, lat0 = np.degrees([np.arctan2(center[1], center[0]), np.arcsin(center[2])]).round(6).tolist()
        local = pyproj.crs.ProjectedCRS(
            AzimuthalEquidistantConversion(lat0, lon0),
            "local",
            geodetic_crs=parsed(crs).geodetic_crs.to_2d(),  # type: ignore[union-attr]
        )
        return cls(crs, local.to_wkt(), lon0 % 360 if lon.max() > np.pi + 1e-9 else None)

    @property
    def unit(self) -> str:
        return unit_name(self.local_crs or self.crs)

    def to_model(self, points: np.ndarray, crs: str | None = None) -> np.ndarray:
        """From `crs`, which is the data's unless given."""
        moved = reproject(points, crs or self.crs, self.local_crs or self.crs)
        if not np.isfinite(moved).all():
            raise InputError(
                "Some locations cannot be moved to the data's CRS. "
                "Check that their CRS is the right one, and that x is longitude and y latitude."
            )
        return np.ascontiguousarray(moved, dtype=float)

    def from_model(self, points: np.ndarray) -> np.ndarray:
        moved = reproject(points, self.local_crs, self.crs)
        if self.center_longitude is not None:
            moved[:, 0] = near_longitude(moved[:, 0], self.center_longitude)
        return moved


def _central_direction(directions: np.ndarray) -> np.ndarray:
    """About the centre of the smallest cap that holds them all, however uneven their density."""
    sample = directions[:: -(-len(directions) // 5000)]
    center = sample[0]
    for step in range(2, 200):  # Badoiu and Clarkson's iteration
        center = center + (sample[np.argmin(sample @ center)] - center) / step
    return center / (np.linalg.norm(center) or 1.0)


def _check_regional(degrees: float) -> None:
    if degrees > _MAX_DEGREES:
        raise InputError(
            f"The data reach {degrees:.0f}° from their centre, too far for one flat map. "
            f"Fit regions within {_MAX_DEGREES:.0f}° of their centres, or project the data yourself."
        )
    if degrees > _WARN_DEGREES:
        stretch = np.radians(degrees) / np.sin(np.radians(degrees)) - 1
        warnings.warn(
            f"The data reach {degrees:.0f}° from their centre, so distances at the edge are up to "
            f"{stretch:.0%} too long. The varying range can absorb much of that.",
            stacklevel=2,
        )
