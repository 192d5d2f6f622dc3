"""The Euclidean space in which the model lives, and the way there from a user's coordinates."""

from dataclasses import dataclass, replace

import numpy as np
import pyproj
from pyproj.crs.coordinate_operation import AzimuthalEquidistantConversion

from ..covariance.inputs import Axes
from ..errors import InputError
from .crs import (
    as_wkt,
    check_lon_lat,
    degrees_per_unit,
    full_turn,
    is_geographic,
    near_longitude,
    parsed,
    reproject,
    unit_name,
)
from .times import Timeline

_FLAT_DEGREES = 30.0  # out to here, a flat map stretches distances by under 5%


def _radians_per_unit(crs: str) -> float:
    return parsed(crs).axis_info[0].unit_conversion_factor


def _directions(points: np.ndarray, crs: str) -> np.ndarray:
    lon, lat = (points[:, :2] * _radians_per_unit(crs)).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _lon_lat(directions: np.ndarray) -> np.ndarray:
    x, y, z = directions.T
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


@dataclass(frozen=True)
class Frame:
    """Projected data stay as they are.

    Regional lon/lat data go to an azimuthal equidistant map about their centre. Wider ones go to the surface
    of a sphere in three dimensions, so that distances are chords.
    """

    crs: str | None
    local_crs: str | None = None
    center_longitude: float | None = None  # set if the data count longitude beyond 180
    radius: float | None = None  # of the sphere, in metres
    timeline: Timeline | None = None  # with it, time is the last axis of all points

    @classmethod
    def for_points(cls, points: np.ndarray, crs: str | None) -> "Frame":
        if crs is None or not is_geographic(crs):
            return cls(crs)
        if points.shape[1] < 2:
            raise InputError(
                "Lon/lat data need both x and y. For a line, give the distance along it, with no CRS."
            )
        check_lon_lat(points, crs)
        directions = _directions(points, crs)
        beyond_180 = points[:, 0].max() > full_turn(crs) / 2 + 1e-7
        center = _central_direction(directions)
        degrees = float(np.degrees(np.arccos(np.clip(directions @ center, -1, 1).min())))
        if degrees > _FLAT_DEGREES:
            if points.shape[1] > 2:
                raise InputError(
                    f"The data reach {degrees:.0f}° from their centre, so they are modelled on a sphere, which has no "
                    "third axis. Make the height a covariate, or project the data yourself."
                )
            shape = parsed(crs).ellipsoid
            assert shape is not None
            middle = float(points[:, 0].min() + points[:, 0].max()) / 2 if beyond_180 else None
            return cls(crs, None, middle, (2 * shape.semi_major_metre + shape.semi_minor_metre) / 3)
        own = np.degrees(_lon_lat(center[None])).round(6)
        base = parsed(crs)
        while base.is_bound or base.is_derived:  # a datum shift or a rotated pole, on top of plain lon/lat
            base = base.source_crs or base
        lon0, lat0 = reproject(own, crs if parsed(crs).is_derived else None, as_wkt(base))[0].tolist()
        local = pyproj.crs.ProjectedCRS(
            AzimuthalEquidistantConversion(lat0, lon0),
            "local",
            geodetic_crs=base.geodetic_crs.to_2d(),  # type: ignore[union-attr]
        )
        return cls(
            crs, local.to_wkt(), float(own[0, 0] % 360 / degrees_per_unit(crs)) if beyond_180 else None
        )

    @property
    def unit(self) -> str:
        return "metre" if self.radius else unit_name(self.local_crs or self.crs)

    @property
    def spatial(self) -> "Frame":
        return replace(self, timeline=None)

    @property
    def seasons(self) -> tuple[float, ...]:
        """The periods of the trend's cycles, as lengths along the axis of time."""
        return (
            tuple(period * self.timeline.speed for period in self.timeline.periods) if self.timeline else ()
        )

    def axes(self, given: int) -> Axes:
        """The model's, for data with so many coordinates of place."""
        place = ("x", "y", "z")[: 3 if self.radius else given]
        return Axes(
            place, {"time": self.timeline.speed} if self.timeline else {}, on_sphere=bool(self.radius)
        )

    def to_model(self, points: np.ndarray, crs: str | None = None) -> np.ndarray:
        """From `crs`, which is the data's unless given."""
        if self.timeline:
            return np.column_stack(
                [self.spatial.to_model(points[:, :-1], crs), self.timeline.to_model(points[:, -1])]
            )
        check_lon_lat(points, crs or self.crs)
        if self.crs and parsed(self.crs).is_bound:  # only the data's own CRS knows its datum shift
            points, crs = reproject(points, crs, self.crs), self.crs
        moved = reproject(points, crs or self.crs, self.local_crs or self.crs)
        if not np.isfinite(moved).all():
            raise InputError(
                "Some locations cannot be moved to the data's CRS. "
                "Check that their CRS is the right one, and that x is longitude and y latitude. "
                "If a grid reaches off the globe, use one in lon/lat."
            )
        if self.radius and self.crs:
            # Rounding to a millimetre makes one site of 180° W and 180° E, and of all longitudes at a pole.
            return (self.radius * _directions(moved, self.crs)).round(3) + 0.0
        return np.ascontiguousarray(moved, dtype=float)

    def from_model(self, points: np.ndarray) -> np.ndarray:
        if self.radius and self.crs:
            moved = _lon_lat(points) / _radians_per_unit(self.crs)
        else:
            moved = reproject(points, self.local_crs, self.crs)
        if self.center_longitude is not None:
            moved[:, 0] = near_longitude(moved[:, 0], self.center_longitude, full_turn(self.crs))
        return moved

    def on_surface(self, points: np.ndarray) -> np.ndarray:
        """Averages of points on the sphere lie inside it, and are lifted back."""
        if not self.radius:
            return points
        return np.hstack(
            [
                points[:, :3] * (self.radius / np.linalg.norm(points[:, :3], axis=1, keepdims=True)),
                points[:, 3:],
            ]
        )


def _central_direction(directions: np.ndarray) -> np.ndarray:
    """About the centre of the smallest cap that holds them all, however uneven their density."""
    sample = directions[:: -(-len(directions) // 5000)]
    center = sample[0]
    for step in range(2, 200):  # Badoiu and Clarkson's iteration
        center = center + (sample[np.argmin(sample @ center)] - center) / step
    return center / (np.linalg.norm(center) or 1.0)
