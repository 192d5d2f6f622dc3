import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import xspatialmcmc as xsm
from xspatialmcmc.analysis.convergence import ess_bulk, r_hat

from ..helpers import as_points, quick_fit, unit_survey

with warnings.catch_warnings(action="ignore"):
    import arviz


@pytest.mark.parametrize("shape", [(2, 500), (4, 101), (2, 30)])
@pytest.mark.parametrize(
    "distort",
    [
        lambda x: x,
        np.exp,
        np.round,
        lambda x: x + np.arange(len(x))[:, None],
        lambda x: x * np.arange(1, len(x) + 1)[:, None],
    ],
)
@pytest.mark.parametrize("memory", [-0.5, 0.0, 0.9])
def test_matches_arviz(shape, distort, memory):
    draws = distort(lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(shape)))
    assert r_hat(draws) == pytest.approx(float(arviz.rhat(draws)), rel=1e-9)
    assert ess_bulk(draws) == pytest.approx(float(arviz.ess(draws)), rel=0.02)


def test_table_has_the_scalars_and_the_fields_at_probes():
    fit = quick_fit(unit_survey(2), remainder="taper", chains=2, sampler="metropolis", tune=300, draws=200)
    table = fit.nsgp.diagnose()
    assert list(table.columns) == ["r_hat", "ess_bulk"]
    assert list(table.index[:4]) == ["lp", "noise_variance", "n_knots", "beta[intercept]"]
    assert len(table) == 4 + 5 * 8
    ranges = fit.nsgp.parameters(as_points(table.attrs["probes"]))["range"].values
    assert table.loc["range[probe 3, axis 1]", "r_hat"] == pytest.approx(
        float(arviz.rhat(ranges[:, :, 3, 1]))
    )


@pytest.mark.slow
def test_fixed_parameters_have_no_row():
    covariance = xsm.Matern(smoothness=0.5, range=(0.3, None), angle=0, stationary=True)
    table = quick_fit(
        unit_survey(2), covariance=covariance, noise_variance=0.1, knots=3, draws=20
    ).nsgp.diagnose()
    assert list(table.index) == ["lp", "beta[intercept]", "sd[probe 0]", "range[probe 0, axis 1]"]


def test_a_short_run_ends_with_advice():
    with pytest.warns(UserWarning, match=r"not converged: R-hat is .* thin=\d+, or use sampler='hmc'"):
        quick_fit(unit_survey(2), sampler="metropolis", chains=2, draws=50)
    with pytest.warns(UserWarning, match="too few to judge"):
        quick_fit(unit_survey(2), sampler="hmc", draws=2)


def test_many_random_knots_under_a_taper_are_pointed_to_vecchia():
    sites = np.linspace(0, 1, 200)[:, None]
    waves = as_points(
        sites, value=np.sin(30 * sites[:, 0]) + 0.05 * np.random.default_rng(0).normal(size=200)
    )
    with pytest.warns(UserWarning, match="not converged: .*leave knots and remainder out"):
        quick_fit(waves, knots="random", remainder=xsm.Taper(0.012), sampler="metropolis", tune=600, draws=20)
