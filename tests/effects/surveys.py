"""A simulated survey in which one covariate acts through a curve, one through classes, and one not at all."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from ..helpers import as_points

COVARIATES = ["wet", "useless", "soil"]
LEVELS = {"clay": 0.0, "peat": 1.0, "sand": -0.6}


def curve(wet):
    return np.sin(5 * wet) + wet


def simulate(rows=300, seed=0, new=200):
    """The rows to fit, and new ones. Both carry the noise-free `truth`."""
    rng = np.random.default_rng(seed)
    count = rows + new
    sites = rng.random((count, 2))
    field = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 0.2)) @ rng.standard_normal(count)
    wet, useless = rng.random((2, count))
    soil = rng.choice(list(LEVELS), count)
    truth = 0.5 * field + curve(wet) + np.array([LEVELS[name] for name in soil])
    value = truth + rng.normal(0, 0.3, count)
    ds = as_points(sites, value=value, truth=truth, wet=wet, useless=useless, soil=soil)
    return ds.isel(point=slice(rows)), ds.isel(point=slice(rows, None))


def fitted(ds, form, **options):
    options = {"covariates": COVARIATES, "seed": 1, "progress": False} | options
    return ds.nsgp.fit("value", effects=form, **options)


@cache
def default_fit(form):
    return fitted(simulate()[0], form)


def error(fit, new):
    return float(np.sqrt(((fit.nsgp.map(new, quantiles=())["mean"] - new["truth"]) ** 2).mean()))
