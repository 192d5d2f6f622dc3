"""From a `Matern` and the data to the covariance's terms, with the priors of their surfaces."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from .._numerics.bessel import MAX_SMOOTHNESS
from ..covariance.anisotropy import Anisotropy, Exponential2D, Exponential3D, Polar, Rotated, Unit
from ..covariance.bases import Intercept, RadialBasis
from ..covariance.covariance import Covariance
from ..covariance.surfaces import Block, Link, Probit, Surface
from ..covariance.terms import MAIN, Term, labelled
from ..defaults import DEFAULTS
from ..errors import InputError
from ..options import Matern, Parameter, Prior
from .data_summary import DataSummary

STATIC = "static"  # depends on place alone: each place's lasting level
SERIES = "series"  # does not depend on place: what all places share
LONG = "long"  # carries the dependence over long distances
OPTIONAL_TERMS = (STATIC, SERIES)

Shape = tuple[Anisotropy, list[Surface]]


def _each(name: str, given: Parameter | tuple[Parameter, ...], count: int) -> tuple[Parameter, ...]:
    if not isinstance(given, tuple):
        return (given,) * count
    if len(given) != count:
        raise InputError(
            f"{name} has {len(given)} entries, but these data take {count}. Give one, or {count}."
        )
    return given


@dataclass(frozen=True)
class _TermBuilder:
    """Priors for one term. What the user's `Matern` leaves open is centred on `sd` and `range`."""

    name: str
    matern: Matern
    data: DataSummary
    sd: float
    range: float
    basis: Callable[[], RadialBasis] | None = None  # None makes the term stationary.

    def _surface(
        self, name: str, mean: float, sd: float, tau: float, *, is_given: bool, link: Link | None = None
    ) -> Surface:
        blocks = [Block(Intercept(), sd, mean)]
        if tau and self.basis and self.basis().labels:
            is_learnt = not is_given and not self.data.is_tapered
            blocks.append(Block(self.basis(), tau, most_tau=DEFAULTS.most_tau if is_learnt else 0.0))
        return Surface(labelled(self.name, name), tuple(blocks), link or Link())

    def _from_option(
        self, name: str, option: Prior, mean: float, sd: float, *, is_given: bool, link: Link | None = None
    ) -> Surface:
        """`sd` serves unless the option has its own."""
        sd = sd if option.sd is None else float(option.sd)
        tau = DEFAULTS.tau if option.tau is None else float(option.tau)
        return self._surface(name, mean, sd, tau, is_given=is_given, link=link)

    def _logarithm(self, name: str, given: Parameter, power: int, estimate: float, link: Link) -> Surface:
        """The surface of log(parameter ** power). The estimate and the link serve where nothing is given."""
        if given is None:
            mean = power * math.log(estimate)
            return self._surface(
                name, mean, DEFAULTS.sd_of_data_centred_level, DEFAULTS.tau, is_given=False, link=link
            )
        if isinstance(given, Prior):
            return self._from_option(name, given, power * math.log(given.median), 0.5, is_given=True)
        return self._surface(name, power * math.log(given), 0.0, 0.0, is_given=True)

    def _log_scale(self, name: str, given: Parameter, estimate: float) -> Surface:
        return self._logarithm(name, given, 2, estimate, self.data.scale_link)

    def _bounded(self, name: str, given: Parameter, span: float) -> Surface:
        """The surface of a parameter between zero and `span`."""
        option = Prior(span / 2) if given is None else given
        if not isinstance(option, Prior):
            return self._surface(name, 0.0, 0.0, 0.0, is_given=True, link=Probit(float(option), 0.0))
        mean = float(ndtri(option.median / span))
        return self._from_option(name, option, mean, 1.0, is_given=given is not None, link=Probit(0.0, span))

    def _direction(self, name: str, mean: float, sd: float, shrinkage: float = 1.0) -> Surface:
        # At this τ, the log scales of two axes vary about as much against each other as in the paper's form.
        tau = DEFAULTS.tau / math.sqrt(2)
        return self._surface(name, mean, sd * shrinkage, tau * shrinkage, is_given=False)

    def _rotated(self, ranges: list[float]) -> Shape:
        matern = self.matern
        dimension = len(ranges)
        given = _each("range", matern.range, dimension)
        angles = _each("angle", matern.angle, dimension - 1)
        if dimension == 3 and not isinstance(matern.angle, tuple | None):
            angles = (matern.angle, 0.0)
        if len(set(given)) == 1 and not isinstance(given[0], Prior | None):  # Equal ranges have no direction.
            angles = tuple(0.0 if angle is None else angle for angle in angles)
        surfaces = [self._log_scale(f"log_scale_{k + 1}", given[k], ranges[k]) for k in range(dimension)]
        for name, angle in zip(("probit_angle", "probit_tilt"), angles, strict=False):
            surfaces.append(self._bounded(name, angle, math.pi / 2))
        return Rotated(dimension), surfaces

    def _exponential(self, ranges: list[float]) -> Shape:
        surfaces = [
            self._log_scale("log_scale", None, float(np.exp(np.mean(np.log(ranges))))),
            self._direction("stretch", 0.0, DEFAULTS.sd_of_stretch),
            self._direction("shear_xy", 0.0, DEFAULTS.sd_of_stretch),
        ]
        if len(ranges) == 2:
            return Exponential2D(2), surfaces
        thinness = ranges[2] / ranges[0]
        flatness = -2 * math.log(thinness) / math.sqrt(3)
        surfaces.append(self._direction("flatness", flatness, DEFAULTS.sd_of_data_centred_level))
        # Thin layers lie nearly level, since a small tilt would lift them out of the data.
        surfaces += [
            self._direction(f"shear_{pair}", 0.0, DEFAULTS.sd_of_stretch, thinness) for pair in ("xz", "yz")
        ]
        return Exponential3D(3), surfaces

    def _polar(self) -> Shape:
        given = self.matern.range
        if isinstance(given, tuple) or self.matern.angle is not None:
            raise InputError(
                "Data this wide are modelled on a sphere, where range is one value and there is no angle."
            )
        # A range that the user gives holds in all directions.
        flatness = self._direction("flatness", 0.0, DEFAULTS.sd_of_stretch, 1.0 if given is None else 0.0)
        return Polar(3), [self._log_scale("log_scale", given, self.range), flatness]

    def _shape(self) -> Shape:
        extent = np.ptp(self.data.places, axis=0)
        if self.data.axes.on_sphere:
            return self._polar()
        if len(extent) == 1 and self.matern.angle is not None:
            raise InputError("Data on a line have no direction. Leave angle out.")
        ranges = [self.range] * len(extent)
        if len(extent) == 3 and 0 < extent[2] < extent[:2].max():  # A thin body of data suggests thin layers.
            ranges[2] *= extent[2] / extent[:2].max()
        if len(extent) > 1 and self.matern.range is None and self.matern.angle is None:
            return self._exponential(ranges)
        return self._rotated(ranges)

    def term(self) -> Term:
        """It depends on all the axes."""
        anisotropy, shape = self._shape()
        log_scale = 2 * math.log(self.data.range)
        scales = {
            name: self._surface(
                f"log_{name}_scale", log_scale, DEFAULTS.sd_of_unknown_scale, 0.0, is_given=False
            )
            for name in self.data.axes.others
        }
        loading = self._logarithm("log_sd", self.matern.sd, 1, self.sd, self.data.sd_link)
        smoothness = self._bounded("probit_smoothness", self.matern.smoothness, MAX_SMOOTHNESS)
        return Term(self.name, self.data.axes.place, loading, smoothness, anisotropy, tuple(shape), scales)


def _static(data: DataSummary) -> Term:
    """Isotropic. Its smoothness is at most one, so that its matrix is not singular at stations that lie close."""
    term = _TermBuilder(STATIC, Matern(), data, data.sd / 2, data.range).term()
    shape = (
        surface.with_level(sd=DEFAULTS.sd_of_unknown_scale if k in term.anisotropy.sizes else 0.0)
        for k, surface in enumerate(term.shape)
    )
    smoothness = replace(term.smoothness, link=Probit(0.0, 1.0))
    return replace(term, smoothness=smoothness, shape=tuple(shape), scales={})


def _series(data: DataSummary) -> Term:
    term = _TermBuilder(SERIES, Matern(smoothness=0.5), data, data.sd / 2, data.range).term()
    return replace(term, place=(), anisotropy=Unit(term.anisotropy.dimension), shape=())


def covariance_for(
    matern: Matern, data: DataSummary, optional_terms: Collection[str] = OPTIONAL_TERMS
) -> Covariance:
    """The main term, then any of the `optional_terms` if the rows have axes besides their place, then any long one."""
    if not isinstance(matern, Matern):
        raise InputError(f"covariance must be an xsm.Matern(...), not {matern!r}.")
    basis = None if matern.stationary else cache(lambda: data.radial_basis(matern.basis))
    main = _TermBuilder(MAIN, matern, data, data.sd, data.range, basis)
    terms = []
    if data.axes.others:
        terms += [
            build(data) for name, build in ((STATIC, _static), (SERIES, _series)) if name in optional_terms
        ]
    if matern.long_range:
        # The two scales start far apart, so that they do not trade places.
        main = replace(main, sd=data.sd / 2, range=data.range / 5)
        long = matern.long_range if isinstance(matern.long_range, Matern) else Matern()
        terms.append(_TermBuilder(LONG, long, data, data.sd, 2 * data.range).term())
    return Covariance(data.axes, (main.term(), *terms))
