"""The settings that users pass to `fit`. Lengths are in the CRS's units, and in metres for lon/lat data."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .checks import finite, is_number, positive, whole
from .errors import InputError


@dataclass(frozen=True)
class Prior:
    """The prior of one parameter: normal on the parameter's link scale.

    Parameters
    ----------
    median : float
        The prior median, in the parameter's own units.
    sd : float, optional
        Standard deviation of the parameter's overall level, on the link scale. The default is the paper's:
        0.5 for `sd` and `range`, 1 for `smoothness` and `angle`. For the noise variance it is 1.
    tau : float, optional
        Standard deviation of each basis function's weight, on the link scale. It says how far the parameter
        may vary over space. The default is 0.25.

    Notes
    -----
    The link scales are log(sd), Φ⁻¹(smoothness / 2), log(range²), Φ⁻¹(angle / (π/2)) and
    log(noise variance).

    Examples
    --------
    >>> covariance = xsm.Matern(range=xsm.Prior(300, sd=0.2))
    """

    median: float
    sd: float | None = None
    tau: float | None = None

    def __post_init__(self) -> None:
        positive("A Prior's median", self.median)
        for name in ("sd", "tau"):
            if getattr(self, name) is not None:
                positive(f"A Prior's {name}", getattr(self, name), or_zero=True)


Parameter = float | Prior | None


def as_coordinates(name: str, value: Any) -> np.ndarray:
    """A finite (location, axis) array. A flat list is taken as locations on a line."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim not in (1, 2) or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite coordinates, with a row for each location, not {value!r}.")
    return array[:, None] if array.ndim == 1 else array


@dataclass(frozen=True, eq=False)
class Basis:
    """The functions exp(-(distance / width)²) along which the covariance parameters vary.

    Parameters
    ----------
    centers : array_like
        Their centres as (function, axis), in the data's CRS.
    width : float
        Their common width.

    Examples
    --------
    >>> covariance = xsm.Matern(basis=xsm.Basis([[250, 500], [750, 500]], width=400))
    """

    centers: Any
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "centers", as_coordinates("A Basis's centers", self.centers))
        positive("A Basis's width", self.width)


@dataclass(frozen=True)
class Matern:
    """The parent covariance: a Matérn whose parameters vary smoothly over space.

    Where they are constant, the correlation at distance h is 2^(1-ν) / Γ(ν) q^ν K_ν(q), with
    q = 2 sqrt(ν) h / range (Katzfuss, 2013). Each parameter is None (a prior chosen from the data), a number
    (fixed, and the same everywhere) or a `Prior`.

    Parameters
    ----------
    sd : float or Prior, optional
        Standard deviation of the field, after any transform.
    smoothness : float or Prior, optional
        ν, above 0 and at most 2. 0.5 is the exponential model.
    range : float, Prior or tuple of these, optional
        The distance at which the correlation has fallen to about 0.3: one for all axes, or one for each.
        It is the square root of the paper's scale γ.
    angle : float or Prior, optional
        Radians anticlockwise from x to the first axis. In three dimensions, a pair adds that axis's rise.
    stationary : bool
        Keep every parameter constant over space.
    basis : int or Basis, optional
        The basis functions, or how many to spread over the data.
    long_range : bool or Matern, optional
        Add a second, stationary Matérn for dependence over long distances. A `Matern` gives its parameters.
        By default, a Vecchia fit with no other setting adds one if the data support it.

    Examples
    --------
    >>> exponential = xsm.Matern(smoothness=0.5, stationary=True)
    """

    sd: Parameter = None
    smoothness: Parameter = None
    range: Parameter | tuple[Parameter, ...] = None
    angle: Parameter | tuple[Parameter, ...] = None
    _: KW_ONLY
    stationary: bool = False
    basis: int | Basis | None = None
    long_range: "bool | Matern | None" = None

    def __post_init__(self) -> None:
        for name in ("sd", "smoothness", "range", "angle"):
            given = getattr(self, name)
            if is_number(given):
                object.__setattr__(self, name, float(given))
            elif isinstance(given, list | np.ndarray):
                object.__setattr__(self, name, tuple(given))
            value = getattr(self, name)
            for entry in value if isinstance(value, tuple) and name in ("range", "angle") else (value,):
                self._check(name, entry)
        if self.basis is not None and not isinstance(self.basis, Basis):
            whole("basis, if it is not a Basis,", self.basis, 0)
        if isinstance(self.long_range, Matern):
            if self.long_range.long_range or self.long_range.basis is not None:
                raise InputError("The long-range Matern takes only sd, smoothness, range and angle.")
        elif not isinstance(self.long_range, bool | None):
            raise InputError(f"long_range must be True, False or a Matern, not {self.long_range!r}.")

    def _check(self, name: str, value: Parameter) -> None:
        if isinstance(value, Prior):
            limit = {"smoothness": 2.0, "angle": np.pi / 2}.get(name, np.inf)
            if value.median >= limit:
                raise InputError(f"The prior median of {name} must be below {limit:.4g}, not {value.median}.")
            if self.stationary and value.tau:
                raise InputError(f"{name} has tau={value.tau}, yet stationary=True. Remove one of the two.")
        elif value is not None:
            (finite if name == "angle" else positive)(name, value)
            if name == "smoothness" and value > 2:
                raise InputError(f"smoothness must be at most 2, not {value}.")


@dataclass(frozen=True)
class RandomKnots:
    """Knots whose number and locations are sampled.

    Parameters
    ----------
    bounds : sequence of float, optional
        Where they may lie, in the data's CRS: all the minima, then all the maxima. The default is the data's
        bounding box, slightly enlarged.

    Examples
    --------
    >>> knots = xsm.RandomKnots(bounds=(0, 0, 1000, 1000))
    """

    bounds: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.bounds is not None:
            object.__setattr__(self, "bounds", as_bounds(self.bounds))


def as_bounds(value: Any) -> tuple[float, ...]:
    bounds = as_coordinates("bounds", value).ravel()
    half = len(bounds) // 2
    if not half or len(bounds) % 2 or not (bounds[:half] < bounds[half:]).all():
        raise InputError(
            "bounds must list all the minima, then all the maxima, as in (xmin, ymin, xmax, ymax), "
            f"not {tuple(bounds.tolist())}."
        )
    return tuple(bounds.tolist())


@dataclass(frozen=True)
class Taper:
    """The paper's remainder: what the knots leave unexplained, cut off smoothly by Kanter's function.

    Parameters
    ----------
    length : float, optional
        The distance at which the remainder's covariance reaches zero. Longer is more faithful, and slower.
        The default comes from the density of the data.

    Examples
    --------
    >>> remainder = xsm.Taper(length=400)
    """

    length: float | None = None

    def __post_init__(self) -> None:
        if self.length is not None:
            positive("A Taper's length", self.length)


@dataclass(frozen=True)
class Vecchia:
    """A remainder for large data: each site is conditioned on its nearest earlier ones, in maximin order.

    Its cost grows in step with the number of sites, and it keeps dependence at all distances.

    Parameters
    ----------
    neighbors : int
        More are more faithful, and slower. With all the earlier sites, the model is exact.

    Examples
    --------
    >>> remainder = xsm.Vecchia(neighbors=30)
    """

    neighbors: int = 20

    def __post_init__(self) -> None:
        object.__setattr__(self, "neighbors", whole("neighbors", self.neighbors, 1))
