"""The Dask graph of the exact method: each task simulates all the places, for a few draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from ..._numerics.threads import single_threaded
from ...approximations.taper.likelihood import TaperedLikelihood
from ...geo.locations import Locator, Places
from ...prediction.exact import ExactSimulator
from ...results.fit_format import SAMPLE
from ...results.read_fit import Fitted
from .blocks import Block, PlaceArrays, read_block, sample_array, shared
from .predictand import Prepared, Surface


@dataclass(frozen=True, eq=False)
class _Setup:
    prepared: Prepared
    block: Block
    points: np.ndarray
    simulator: ExactSimulator


def _set_up(surface: Surface, prepared: Prepared, locator: Locator, *arrays: Any) -> _Setup:
    block = read_block(locator, surface.variables, *arrays)
    points = locator(block.index)
    assert isinstance(prepared.likelihood, TaperedLikelihood)
    return _Setup(prepared, block, points, ExactSimulator(prepared.likelihood, points))


def _simulate(surface: Surface, samples: np.ndarray, setup: _Setup) -> np.ndarray:
    fields = np.empty((*samples.shape, len(setup.points)))
    with single_threaded():
        for at, sample in np.ndenumerate(samples):
            draw = setup.prepared.draw(sample)
            fields[at] = setup.simulator.simulate(draw, surface.field_seed(sample), surface.with_remainder)
        return surface.finish(fields, samples, setup.block, setup.points)


def exact_fields(fitted: Fitted, places: Places, surface: Surface, sizes: Mapping[str, int]) -> da.Array:
    whole = dict(zip(places.dims, places.locator.shape, strict=True))
    inputs = PlaceArrays(places, surface.variables, whole)
    token = tokenize(fitted.token, inputs.token, repr(surface))
    # Without neighbours, Vecchia's remainder is one with an infinite taper.
    prepared = shared("exact-likelihood", fitted.token, Prepared.of, replace(fitted.model, neighbors=0))
    setup = shared("exact", token, _set_up, surface, needs=[prepared, inputs.locator, *inputs.arrays])
    samples = sample_array(fitted, sizes)
    fields = da.blockwise(
        partial(_simulate, surface),
        tuple(sizes),
        *(samples, SAMPLE, setup, None),
        new_axes=whole,
        name=f"nsgp-exact-{tokenize(token, samples.name)}",
        meta=np.empty((0,) * len(sizes)),
    )
    return fields.rechunk(tuple(sizes.values()))
