"""The region in which random knots may lie."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Space(Protocol):
    """What a model needs to know of the frame in which it lives."""

    @property
    def radius(self) -> float | None: ...
    @property
    def unit(self) -> str: ...
    def to_model(self, points: np.ndarray) -> np.ndarray: ...
    def on_surface(self, points: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Domain:
    """A box, optionally cut down to a closed `outline` in its first two axes."""

    lower: np.ndarray
    upper: np.ndarray
    outline: np.ndarray | None = None

    @classmethod
    def around(cls, sites: np.ndarray) -> "Domain":
        """The sites' bounding box, 2% wider on each side, as in the paper's simulations."""
        margin = 0.02 * np.ptp(sites, axis=0)
        return cls(sites.min(axis=0) - margin, sites.max(axis=0) + margin)

    def misses(self, sites: np.ndarray) -> bool:
        return bool((self.lower > sites.max(axis=0)).any() or (self.upper < sites.min(axis=0)).any())

    def shifted(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """After a step measured in sides of the domain. A step back is as likely."""
        return point + step * (self.upper - self.lower)

    def contains(self, point: np.ndarray) -> bool:
        if (point < self.lower).any() or (point > self.upper).any():
            return False
        if self.outline is None:
            return True
        a, b = self.outline[:-1] - point[:2], self.outline[1:] - point[:2]
        straddles = (a[:, 1] > 0) != (b[:, 1] > 0)
        to_the_right = (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0] > 0) == (b[:, 1] > 0)
        return bool(np.count_nonzero(straddles & to_the_right) % 2)

    def uniform(self, rng: np.random.Generator) -> np.ndarray:
        while True:
            point = self.lower + (self.upper - self.lower) * rng.random(len(self.lower))
            if self.outline is None or self.contains(point):
                return point


@dataclass(frozen=True, eq=False)
class SphereDomain(Domain):
    """A part of a sphere's surface. `lower` and `upper` are its longitude and latitude in degrees."""

    radius: float = 1.0

    @classmethod
    def around(cls, sites: np.ndarray) -> "SphereDomain":
        """All longitudes, and the sites' latitudes with a margin."""
        radius = float(np.linalg.norm(sites[0]))
        latitudes = np.degrees(np.arcsin(np.clip(sites[:, 2] / radius, -1, 1)))
        south = max(latitudes.min() - 2, -90)
        north = min(latitudes.max() + 2, 90)
        return cls(np.array([-180, south]), np.array([180, north]), radius=radius)

    def misses(self, sites: np.ndarray) -> bool:
        return not any(map(self.contains, sites))

    def shifted(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved = point + 2 * self.radius * step
        return moved * (self.radius / np.linalg.norm(moved))

    def contains(self, point: np.ndarray) -> bool:
        lon, lat = np.degrees([np.arctan2(point[1], point[0]), np.arctan2(point[2], np.hypot(*point[:2]))])
        return bool(
            (lon - self.lower[0]) % 360 <= self.upper[0] - self.lower[0]
            and self.lower[1] <= lat <= self.upper[1]
        )

    def uniform(self, rng: np.random.Generator) -> np.ndarray:
        (west, south), (east, north) = np.radians([self.lower, self.upper])
        lon = rng.uniform(west, east)
        height = rng.uniform(np.sin(south), np.sin(north))
        return self.radius * np.r_[np.sqrt(1 - height**2) * np.array([np.cos(lon), np.sin(lon)]), height]
