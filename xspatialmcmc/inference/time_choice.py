"""What a first fit says of time: which parts of the model pay, and how far apart its dates lie as neighbours."""

import numpy as np

from ..approximations.pseudo_observations import PseudoObservations
from ..covariance.surfaces import SERIES, STATIC
from ..model.candidates import Candidate
from ..model.footprint import Footprint
from ..model.model import Model
from .search import Rounds, Search

_PAYS = 4.0  # in log-likelihood, for a part's two or three parameters


def parts_and_speed(
    model: Model, data: PseudoObservations, footprint: Footprint, rounds: Rounds
) -> tuple[tuple[str, ...], float]:
    """The parts whose loss would be felt, and the ratio of the ranges in space and in time. `model` has them all."""
    whole, parts = model.surfaces.stationary(), (STATIC, SERIES)
    candidates = [
        Candidate("all parts", whole),
        *(Candidate(f"all but {part}", whole.part(~whole.columns_of(part))) for part in parts),
    ]
    best, *others = Search(model, data, footprint, rounds).pilots(candidates)
    paying = tuple(
        part
        for part, other in zip(parts, others, strict=True)
        if best.log_likelihood > other.log_likelihood + _PAYS
    )
    found = whole.natural(footprint.sites[:1], best.coefficients)
    return paying, float(np.exp(np.log(found["range"]).mean()) / found["time_range"][0])
