"""The Dask graph of the exact method: each task simulates all the locations, for a few draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import dask.array as da
import numpy as np
from dask.base import tokenize

from ..._numerics.threads import single_threaded
from ...approximations.taper.likelihood import TaperApproximation
from ...approximations.taper.remainder import TaperedRemainder
from ...geo.locations import Locations
from ...prediction.exact import ExactSimulator
from ...prediction.simulator import Simulator
from ...results.fit_format import SAMPLE
from ...results.read_fit import Fitted
from .blocks import sample_array, shared
from .conditioning import simulator_of
from .predictand import Predictand, Targets


@dataclass(frozen=True, eq=False)
class _Setup:
    simulator: Simulator
    targets: Targets
    by_candidate: list[ExactSimulator]


def _set_up(simulator: Simulator, targets: Targets) -> _Setup:
    points = targets.inputs.select(simulator.model.axes.names)
    tapered = cast(list[TaperApproximation], simulator.approximations)
    return _Setup(simulator, targets, [ExactSimulator(approximation, points) for approximation in tapered])


def _simulate(predictand: Predictand, samples: np.ndarray, setup: _Setup) -> np.ndarray:
    fields = np.empty((*samples.shape, len(setup.targets.inputs)))
    with single_threaded():
        for at, sample in np.ndenumerate(samples):
            state = setup.simulator.condition(sample, predictand.field_seed(sample))
            fields[at] = setup.by_candidate[sample.candidate].simulate(state, predictand.with_remainder)
        return predictand.finish(fields, samples, setup.targets)


def exact_fields(
    fitted: Fitted, locations: Locations, predictand: Predictand, sizes: Mapping[str, int]
) -> da.Array:
    whole = dict(zip(locations.dims, locations.locator.shape, strict=True))
    targets = predictand.lazy_targets(fitted, locations, whole)[0]
    token = tokenize(targets.name)
    # The model that any remainder stands for is the one tapered at its reach, which may be infinite.
    model = replace(fitted.model, remainder=TaperedRemainder(fitted.model.remainder.reach))
    simulator = shared("exact-likelihood", fitted.token, simulator_of, replace(fitted, model=model))
    setup = shared(
        "exact", token, _set_up, needs=[simulator, targets.to_delayed(optimize_graph=False).item()]
    )
    samples = sample_array(fitted, sizes)
    fields = da.blockwise(
        partial(_simulate, predictand),
        tuple(sizes),
        *(samples, SAMPLE, setup, None),
        new_axes=whole,
        name=f"nsgp-exact-{tokenize(token, samples.name)}",
        meta=np.empty((0,) * len(sizes)),
    )
    return fields.rechunk(tuple(sizes.values()))
