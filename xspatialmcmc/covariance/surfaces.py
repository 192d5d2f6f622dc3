"""The covariance parameters as surfaces over space, and their priors.

Each surface is link(level + basis(s) · weights). A `coefficients` array has the levels in its first row, a
further row for each basis function, and a column for each surface: sd, smoothness, the anisotropy, and any
scale of time. The surfaces of further Matérns follow in the same order. So do the rows of a fine basis.

With time, it is the points' last axis. A point without one stands for the static field at its place.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._numerics.jit import compiled, compiled_inline
from .._numerics.simd import exp_of_negative, multiply_add
from .anisotropy import Symmetric3, exponential_2d, exponential_3d, principal_axes, rotated_2d, rotated_3d
from .fine_basis import FineBasis
from .kernel import AMPLITUDE, HALF_NU, MAX_AXES, RECORD_WIDTH, SHAPE, Records

SD, SMOOTHNESS, ANISOTROPY = 0, 1, 2
# These start the names of further Matérns' surfaces: one that time leaves alone, one that is the same everywhere, and
# one for long distances.
STATIC, SERIES, LONG = "static_", "series_", "long_"
TIME_SCALE = "log_time_scale"

NO_MATERN = -30.0  # the log sd, from its prior mean, of a long Matérn that a mixture's draw lacks
_BATCH = 256  # sites whose basis functions are held at once


@dataclass(frozen=True)
class SurfacePrior:
    """One parameter's link and prior.

    The level is N(mean, sd²) and each weight N(0, tau²). A bounded parameter is offset + span * Φ(link),
    so a span of zero pins it to any value, even an end of its interval.
    """

    name: str
    mean: float = 0.0
    sd: float = 0.0
    tau: float = 0.0
    offset: float = 0.0
    span: float = 0.0


@compiled_inline
def bounded(links: np.ndarray, i: int, surface: int, bounds: np.ndarray) -> float:
    return bounds[surface, 0] + bounds[surface, 1] * 0.5 * math.erfc(-links[i, surface] / math.sqrt(2.0))


@compiled_inline
def traceless(links: np.ndarray, i: int) -> Symmetric3:
    """log Σ less its mean eigenvalue, in the three-dimensional exponential form."""
    stretch, flat = links[i, ANISOTROPY + 1], links[i, ANISOTROPY + 3] / math.sqrt(3.0)
    xy, xz, yz = links[i, ANISOTROPY + 2], links[i, ANISOTROPY + 4], links[i, ANISOTROPY + 5]
    return stretch + flat, xy, xz, flat - stretch, yz, -2.0 * flat


@compiled_inline
def _fill_shape(
    links: np.ndarray, i: int, bounds: np.ndarray, exponential: bool, dimension: int, out: np.ndarray
) -> float:
    """Write Σ into record i, and return log |Σ|."""
    a = links[i, ANISOTROPY]
    if dimension == 1:
        out[i, SHAPE] = math.exp(a)
        return a
    b, c = links[i, ANISOTROPY + 1], links[i, ANISOTROPY + 2]
    if dimension == 2:
        if exponential:
            plane = exponential_2d(a, b, c)
        else:
            plane = rotated_2d(math.exp(a), math.exp(b), bounded(links, i, ANISOTROPY + 2, bounds))
        for k in range(3):
            out[i, SHAPE + k] = plane[k]
        return 2.0 * a if exponential else a + b
    if exponential:
        solid, size = exponential_3d(traceless(links, i)), math.exp(a)
    else:
        angle, tilt = bounded(links, i, ANISOTROPY + 3, bounds), bounded(links, i, ANISOTROPY + 4, bounds)
        solid, size = rotated_3d(math.exp(a), math.exp(b), math.exp(c), angle, tilt), 1.0
    for k in range(6):
        out[i, SHAPE + k] = size * solid[k]
    return 3.0 * a if exponential else a + b + c


@compiled
def _fill_records(
    points: np.ndarray, links: np.ndarray, bounds: np.ndarray, exponential: bool, out: np.ndarray
) -> None:
    dimension = points.shape[1]
    for i in range(len(points)):
        for axis in range(MAX_AXES):
            out[i, axis] = points[i, axis] if axis < dimension else 0.0
        nu = bounded(links, i, SMOOTHNESS, bounds)
        log_volume = _fill_shape(links, i, bounds, exponential, dimension, out)
        log_volume -= dimension * math.log(4.0 * nu)
        for k in range(SHAPE, out.shape[1]):
            out[i, k] *= 0.125 / nu
        out[i, HALF_NU] = 0.5 * nu
        normaliser = math.lgamma(nu) + (nu - 1.0) * math.log(2.0)
        out[i, AMPLITUDE] = math.exp(links[i, SD] + 0.25 * log_volume - 0.5 * normaliser)


@compiled_inline
def _fill_basis(axes: np.ndarray, center: np.ndarray, width: float, out: np.ndarray) -> None:
    """One basis function at points given as (axis, point)."""
    out[:] = 0.0
    for axis in range(len(axes)):
        for i in range(len(out)):
            out[i] -= ((axes[axis, i] - center[axis]) * (1.0 / width)) ** 2
    for i in range(len(out)):
        out[i] = exp_of_negative(out[i])


@compiled
def _design(points: np.ndarray, centers: np.ndarray, width: float) -> np.ndarray:
    out, axes = np.ones((1 + len(centers), len(points))), points.T.copy()
    for k in range(len(centers)):
        _fill_basis(axes, centers[k], width, out[k + 1])
    return out


@compiled
def _links(points: np.ndarray, centers: np.ndarray, width: float, coefficients: np.ndarray) -> np.ndarray:
    """Not by BLAS, whose rounding depends on a row's place in the array."""
    out = np.empty((len(points), coefficients.shape[1]))
    for start in range(0, len(points), _BATCH):
        design = _design(points[start : start + _BATCH], centers, width)
        link = np.empty(design.shape[1])
        for surface in range(coefficients.shape[1]):
            link[:] = 0.0
            for k in range(len(design)):
                weight = coefficients[k, surface]
                for i in range(len(link) if weight else 0):
                    link[i] = multiply_add(weight, design[k, i], link[i])
            for i in range(len(link)):
                out[start + i, surface] = link[i]
    return out


class MaternColumns(NamedTuple):
    """One Matérn of the parent."""

    prefix: str
    columns: slice  # but for the scale of time
    exponential: bool  # the form of its anisotropy
    bounds: np.ndarray
    time_scale: int | None  # its column


@dataclass(frozen=True, eq=False)
class Surfaces:
    """The parent covariance's parameter surfaces, on shared basis functions exp(-(distance / width)²)."""

    priors: tuple[SurfacePrior, ...]
    centers: np.ndarray  # (basis, axis)
    width: float
    on_sphere: bool = False  # then Σ is symmetric about the polar axis
    fine: FineBasis | None = None
    speed: float | None = None  # with time: the length that stands for a unit of it, on the points' last axis

    @property
    def dimension(self) -> int:
        return self.centers.shape[1]

    @property
    def first_fine(self) -> int:
        """The row of the coefficients at which those of the fine basis start."""
        return 1 + len(self.centers)

    @property
    def taus(self) -> np.ndarray:
        """Of each surface, then of the fine basis."""
        return np.array([*(prior.tau for prior in self.priors), self.fine.tau if self.fine else 0.0])

    def with_taus(self, taus: np.ndarray) -> "Surfaces":
        priors = tuple(replace(prior, tau=float(tau)) for prior, tau in zip(self.priors, taus, strict=False))
        return replace(self, priors=priors, fine=self.fine and replace(self.fine, tau=float(taus[-1])))

    def pruned(self) -> "Surfaces":
        """Without a basis on which nothing varies."""
        centers = self.centers if self.taus.any() else self.centers[:0]
        return replace(self, centers=centers, fine=self.fine if self.taus[-1] else None)

    def part(self, is_kept: np.ndarray) -> "Surfaces":
        """With the surfaces of some of its Matérns."""
        return replace(self, priors=tuple(itertools.compress(self.priors, is_kept)))

    def columns_of(self, prefix: str) -> np.ndarray:
        """Marks the surfaces of a further Matérn."""
        return np.array([prior.name.startswith(prefix) for prior in self.priors])

    def stationary(self) -> "Surfaces":
        return self.with_taus(0 * self.taus).pruned()

    @cached_property
    def prior_mean(self) -> np.ndarray:
        mean = np.zeros_like(self.prior_sd)
        mean[0] = [prior.mean for prior in self.priors]
        return mean

    @cached_property
    def prior_sd(self) -> np.ndarray:
        """Zero marks a coefficient that is fixed."""
        rows = [[prior.sd for prior in self.priors]] + [[prior.tau for prior in self.priors]] * len(
            self.centers
        )
        if self.fine:
            rows += [[self.fine.tau] + [0.0] * (len(self.priors) - 1)] * len(self.fine.centers)
        return np.array(rows, dtype=float)

    @cached_property
    def materns(self) -> tuple[MaternColumns, ...]:
        names = [surface.name for surface in self.priors]
        prefixes = [
            next((prefix for prefix in (STATIC, SERIES, LONG) if name.startswith(prefix)), "")
            for name in names
        ]
        bounds, found = np.array([(f.offset, f.span) for f in self.priors], dtype=float), []
        for prefix in dict.fromkeys(prefixes):
            first, count, has_time = (
                prefixes.index(prefix),
                prefixes.count(prefix),
                prefix + TIME_SCALE in names,
            )
            columns = slice(first, first + count - has_time)
            found.append(
                MaternColumns(
                    prefix,
                    columns,
                    f"{prefix}stretch" in names,
                    bounds[columns],
                    columns.stop if has_time else None,
                )
            )
        return tuple(found)

    def places(self, points: np.ndarray) -> np.ndarray:
        """Without their times."""
        return np.ascontiguousarray(points[:, : self.dimension])

    def design(self, points: np.ndarray) -> np.ndarray:
        """A column of ones, then the basis functions."""
        return _design(self.places(points), self.centers, self.width).T

    def links(self, points: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Every surface on its link scale, as (site, surface)."""
        links = _links(self.places(points), self.centers, self.width, coefficients)
        if self.fine and (weights := coefficients[self.first_fine :, SD]).any():
            links[:, SD] += self.fine.design(points) @ weights
        return links

    def new_records(self, count: int) -> Records:
        return Records.empty(len(self.materns), count, self.dimension, 1 if self.speed else 0)

    def fill_records(self, points: np.ndarray, links: np.ndarray, out: Records) -> None:
        for matern, records in zip(self.materns, out.values, strict=True):
            columns = np.ascontiguousarray(links[:, matern.columns])
            _fill_records(self.places(points), columns, matern.bounds, matern.exponential, records)
            if self.speed:
                records[:, -1] = 0.0
            if matern.prefix == SERIES:
                records[:, :MAX_AXES] = 0.0
            if matern.time_scale is not None and points.shape[1] > self.dimension:
                records[:, -1] = math.sqrt(2) * points[:, -1] * np.exp(-links[:, matern.time_scale] / 2)
            elif matern.time_scale is not None:
                records[:, AMPLITUDE] = 0.0

    def records_from_links(self, points: np.ndarray, links: np.ndarray) -> Records:
        out = self.new_records(len(points))
        self.fill_records(points, links, out)
        return out

    def records(self, points: np.ndarray, coefficients: np.ndarray) -> Records:
        """The kernel's record of each site."""
        return self.records_from_links(points, self.links(points, coefficients))

    def variances(self, links: np.ndarray) -> np.ndarray:
        """The parent's variance at each site."""
        return np.sum([np.exp(2 * links[:, matern.columns][:, SD]) for matern in self.materns], axis=0)

    def natural(self, points: np.ndarray, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """Each Matérn's sd, smoothness, range (site, axis), angle (site, rotation) and time range, in natural units."""
        links, found = self.links(points, coefficients), dict[str, np.ndarray]()
        for matern, records in zip(self.materns, self.records_from_links(points, links).values, strict=True):
            columns, records = links[:, matern.columns], records[:, : RECORD_WIDTH[self.dimension]]
            if matern.prefix == SERIES:
                values = {"sd": np.exp(columns[:, SD]), "smoothness": 2 * records[:, HALF_NU]}
            else:
                values = (
                    _on_sphere(records, columns)
                    if self.on_sphere
                    else _natural(matern, columns, records, self.dimension)
                )
            if self.speed and matern.time_scale is not None:
                values["time_range"] = (
                    np.sqrt(2 * values["smoothness"] * np.exp(links[:, matern.time_scale])) / self.speed
                )
            found |= {matern.prefix + name: value for name, value in values.items()}
        return found


def _natural(matern: MaternColumns, links: np.ndarray, records: np.ndarray, d: int) -> dict[str, np.ndarray]:
    probits = matern.bounds[:, 0] + matern.bounds[:, 1] * ndtr(links)
    smoothness = probits[:, SMOOTHNESS]
    if matern.exponential:
        matrices, (rows, columns) = np.empty((len(links), d, d)), np.triu_indices(d)
        matrices[:, rows, columns] = matrices[:, columns, rows] = records[:, SHAPE:] * (
            8 * smoothness[:, None]
        )
        ranges, angles = principal_axes(matrices)
    else:
        ranges, angles = np.exp(links[:, ANISOTROPY : ANISOTROPY + d] / 2), probits[:, ANISOTROPY + d :]
        if d == 3:
            angles = np.column_stack([angles, np.zeros(len(links))])
    return {"sd": np.exp(links[:, SD]), "smoothness": smoothness, "range": ranges, "angle": angles}


def _on_sphere(records: np.ndarray, links: np.ndarray) -> dict[str, np.ndarray]:
    """The ranges along the surface, to the east and to the north."""
    smoothness, polar_share = (
        2 * records[:, HALF_NU],
        1 - records[:, 2] ** 2 / (records[:, :3] ** 2).sum(axis=1),
    )
    size, flat = links[:, ANISOTROPY], links[:, ANISOTROPY + 3] / math.sqrt(3.0)
    east, polar = np.exp(size + flat), np.exp(size - 2 * flat)
    north = 1 / (polar_share / polar + (1 - polar_share) / east)
    ranges = np.sqrt(np.column_stack([east, north]))
    return {
        "sd": np.exp(links[:, SD]),
        "smoothness": smoothness,
        "range": ranges,
        "angle": np.zeros((len(links), 1)),
    }
