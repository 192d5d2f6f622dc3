"""What time adds to the parent: a scale for each Matérn that changes, a static field, and a common series."""

import math
from dataclasses import dataclass, replace

from ..covariance.surfaces import LONG, SERIES, STATIC, TIME_SCALE, SurfacePrior

_SD_OF_LOG_SCALE = 3.0  # wide, as the speed is only a first guess
_SHAPE = ("log_scale", "stretch", "shear", "flatness", "probit_angle", "probit_tilt")


@dataclass(frozen=True)
class TimeModel:
    speed: float  # the length that stands for a unit of time
    rows: int
    parts: tuple[str, ...] = (STATIC, SERIES)  # beside the field that changes over both space and time


def with_time(
    time: TimeModel,
    main: list[SurfacePrior],
    long: list[SurfacePrior],
    usual: list[SurfacePrior],
    range_: float,
) -> list[SurfacePrior]:
    """All the surfaces, from those of the Matérns in space. The further parts start from the `usual` ones."""

    def scale(prefix: str) -> SurfacePrior:
        return SurfacePrior(prefix + TIME_SCALE, 2 * math.log(range_), _SD_OF_LOG_SCALE)

    def part(prefix: str, prior: SurfacePrior) -> SurfacePrior:
        prior = replace(prior, tau=0.0)
        if (
            prior.name == "probit_smoothness"
        ):  # at most one, so that knots at all the stations are never singular
            prior = replace(prior, span=1.0, sd=prior.sd * (prefix == STATIC))
        elif prefix == STATIC and prior.name.startswith("log_scale"):
            prior = replace(prior, sd=_SD_OF_LOG_SCALE)
        elif prior.name.startswith(_SHAPE):
            prior = replace(prior, sd=0.0)
        return replace(prior, name=prefix + prior.name)

    further = [
        prior
        for prefix in time.parts
        for prior in [*(part(prefix, prior) for prior in usual), *[scale(SERIES)] * (prefix == SERIES)]
    ]
    return [*main, scale(""), *further, *long, *[scale(LONG)] * bool(long)]
