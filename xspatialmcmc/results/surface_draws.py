"""The surfaces' weights as the variables of a fit's `posterior` group, and back.

The variables hold the draws of all candidates side by side, so each has an entry for any surface that is free in some
candidate. Where a draw's own candidate fixes that surface or lacks it, the entry is only there to fill the array.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..covariance.bases import CompactBasis, Intercept, RadialBasis
from ..covariance.surfaces import Placed
from ..errors import InputError
from ..model.model import FittedModel, Model
from .fit_format import SAMPLE

# The stored log sd of a term that a draw lacks lies this far below its prior mean. Minus infinity would spoil the means
# and the diagnostics that users take over all draws. No code reads it, as `candidate` says which terms a draw has.
_ABSENT_TERM = -30.0


class _Variable(NamedTuple):
    name: str
    function_dim: str | None  # None where there is only one function
    surface_dim: str | None  # None where only one surface has the basis


_VARIABLES = {
    Intercept.name: _Variable("covariance_level", None, "field"),
    RadialBasis.name: _Variable("covariance_weight", "basis", "varying_field"),
    CompactBasis.name: _Variable("fine_sd_weight", "fine_basis", None),
}


def _blocks(model: Model, basis: str) -> list[dict[str, Placed]]:
    """For each candidate, its blocks on this basis by the names of their surfaces."""
    every = [candidate.covariance.surfaces for candidate in model.candidates]
    return [
        {
            surfaces.members[placed.surface].name: placed
            for placed in surfaces.blocks.values()
            if placed.block.basis.name == basis
        }
        for surfaces in every
    ]


def _free(model: Model, blocks: list[dict[str, Placed]]) -> dict[str, Placed]:
    """The surfaces for which some candidate has free weights, in the order of the model's terms."""
    free = {name: placed for own in reversed(blocks) for name, placed in own.items() if placed.block.tau}
    return {
        surface.name: free[surface.name]
        for surface in model.all_terms.surfaces.members
        if surface.name in free
    }


def _coords(variable: _Variable, free: dict[str, Placed]) -> dict[str, Any]:
    functions = next(iter(free.values())).block.basis.labels
    pairs = (variable.function_dim, functions), (variable.surface_dim, list(free))
    return {dim: labels for dim, labels in pairs if dim}


def to_variables(fitted: FittedModel) -> xr.Dataset:
    model = fitted.model
    loadings = [term.loading.name for term in model.all_terms.terms]
    group = xr.Dataset()
    for basis, variable in _VARIABLES.items():
        blocks = _blocks(model, basis)
        if not (free := _free(model, blocks)):
            continue
        values = np.empty((*fitted.samples.shape, len(next(iter(free.values())).entries), len(free)))
        for column, (name, placed) in enumerate(free.items()):
            is_sd = basis == Intercept.name and name in loadings
            filler = placed.block.mean + (_ABSENT_TERM if is_sd else 0.0)
            for at, sample in np.ndenumerate(fitted.samples):
                own = blocks[sample.candidate].get(name)
                values[*at, :, column] = sample.weights[own.entries] if own else filler
        coords = _coords(variable, free)
        shape = (*fitted.samples.shape, *map(len, coords.values()))
        group[variable.name] = xr.DataArray(values.reshape(shape), coords, (*SAMPLE, *coords))
    return group


def in_order(array: xr.DataArray, coords: dict[str, Any]) -> np.ndarray:
    """The values as (chain, draw, ...), with any reordering that the user made along these dimensions undone."""
    for dim, labels in coords.items():
        if dim not in array.dims or sorted(array[dim].values.tolist()) != sorted(labels):
            raise InputError(f"This fit lacks entries along {dim}. Select only along chain and draw.")
    return np.array(array.sel(coords).transpose(*SAMPLE, ..., *coords))


def from_variables(posterior: xr.Dataset, model: Model) -> list[np.ndarray]:
    """For each candidate, the weights that each draw has if it is that candidate's, as (chain, draw, weight)."""
    shape = tuple(posterior.sizes[dim] for dim in SAMPLE)
    found = [np.tile(candidate.covariance.surfaces.prior_mean, (*shape, 1)) for candidate in model.candidates]
    for basis, variable in _VARIABLES.items():
        blocks = _blocks(model, basis)
        if not (free := _free(model, blocks)):
            continue
        values = in_order(posterior[variable.name], _coords(variable, free)).reshape(*shape, -1, len(free))
        for weights, own in zip(found, blocks, strict=True):
            for column, name in enumerate(free):
                if name in own and own[name].block.tau:
                    weights[..., own[name].entries] = values[..., column]
    return found
