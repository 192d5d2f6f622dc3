"""Each family's densities, moments and draws against SciPy and plain quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, ndtr

from xspatialmcmc.model.families import FAMILIES
from xspatialmcmc.model.families.base import LogNormal
from xspatialmcmc.model.responses import Responses

from ..exact_mcmc import tweedie_log_density

PARAMETERS = {"noise_variance": 0.09, "df": 3.5, "dispersion": 0.7, "power": 1.4}


def family(name):
    return FAMILIES[name]({key: LogNormal(value) for key, value in PARAMETERS.items()})


def distribution(name, field, weight):
    size = 1 / PARAMETERS["dispersion"]
    return {
        "gaussian": lambda: stats.norm(field, 0.3 / np.sqrt(weight)),
        "student": lambda: stats.t(3.5, field, 0.3 / np.sqrt(weight)),
        "poisson": lambda: stats.poisson(weight * np.exp(field)),
        "negative_binomial": lambda: stats.nbinom(size, size / (size + weight * np.exp(field))),
        "binomial": lambda: stats.binom(weight, expit(field)),
    }[name]()


@pytest.mark.parametrize(
    ("name", "value", "weight", "censored"),
    [
        *(("gaussian", 0.4, 2, side) for side in (-1, 0, 1)),
        ("gaussian", -9, 1, -1),
        *(("student", value, 2, side) for value, side in ((0.4, 0), (3, 0), (500, 0), (-1, -1), (2, 1))),
        *((name, count, 3, 0) for name in ("poisson", "negative_binomial") for count in (0, 4, 20_000)),
        *(("binomial", cases, trials, 0) for cases, trials in ((0, 1), (1, 1), (3, 500), (500, 500))),
        *(("tweedie", value, 1, 0) for value in (0, 0.01, 3, 200)),
    ],
)
@pytest.mark.parametrize(("mean", "sd"), [(0.3, 0.2), (-2, 1), (1, 3)])
def test_tilted_moments(name, value, weight, censored, mean, sd):
    field, step = np.linspace(-22, 22, 6001 if name == "tweedie" else 100_001, retstep=True)
    if name == "tweedie":
        with np.errstate(all="ignore"):
            # The series at one mean, carried to the others by the exponential family's form.
            natural = lambda mu: (value * mu**-0.4 / -0.4 - mu**0.6 / 0.6) / 0.7  # noqa: E731
            at = np.array([value + 0.1])
            log_density = (
                tweedie_log_density(np.array([value]), at, 0.7, 1.4) - natural(at) + natural(np.exp(field))
            )
    else:
        frozen = distribution(name, field, weight)
        method = {
            -1: "logcdf",
            0: "logpdf" if hasattr(frozen, "logpdf") and name in ("gaussian", "student") else "logpmf",
            1: "logsf",
        }
        log_density = getattr(frozen, method[censored])(value)
    log_density = log_density + stats.norm.logpdf(field, mean, sd)
    mass = np.exp(log_density - log_density.max())
    center = np.average(field, weights=mass)
    spread = np.sqrt(np.average((field - center) ** 2, weights=mass))

    row = Responses(*np.array([[value], [weight], [censored]], float))
    tilted = family(name).tilted(row, np.array([mean], float), np.array([sd**2], float), PARAMETERS)
    assert tilted.log_density[0] == pytest.approx(log_density.max() + np.log(mass.sum() * step), abs=2e-3)
    assert tilted.mean[0] == pytest.approx(center, abs=5e-3 * spread)
    assert np.sqrt(tilted.variance[0]) == pytest.approx(spread, rel=5e-3)


@given(st.sampled_from(["poisson", "binomial"]), st.floats(-8, 8), st.integers(1, 300), st.floats(-5, 5))
def test_a_count_is_the_quantile_of_its_deviate(name, field, weight, normal):
    drawn = family(name).draw(np.array([field]), weight, PARAMETERS, np.array([[normal], [0]]))[0]
    frozen = distribution(name, field, weight)
    assert frozen.cdf(drawn - 1) - 1e-9 <= ndtr(normal) <= frozen.cdf(drawn) + 1e-9


@pytest.mark.parametrize("name", FAMILIES)
def test_draws_moments_and_tails_agree(name):
    rng, count, weight = np.random.default_rng(0), 40_000, 1 if name == "tweedie" else 5
    values = family(name).draw(
        rng.normal(0.3, 0.5, count), weight, PARAMETERS | {"df": 9}, rng.standard_normal((2, count))
    )
    mean, variance = family(name).moments(np.array(0.3), np.array(0.25), weight, PARAMETERS | {"df": 9})
    for observed, expected in ((values, mean), ((values - mean) ** 2, variance)):
        assert abs(observed.mean() - expected) < 4 * observed.std() / np.sqrt(count)
    for limit in (-1, 0, 1.5, 4):
        chance = (
            family(name)
            .above(np.array(limit), rng.normal(0.3, 0.5, count), weight, PARAMETERS | {"df": 9})
            .mean()
        )
        assert abs((values > limit).mean() - chance) <= 4 * np.sqrt(2 * chance * (1 - chance) / count) + 1e-4


@given(st.floats(-20, 20))
def test_a_bounded_parameter_stays_within_its_bounds(shift):
    prior = LogNormal(1.5, 1, 1.02, 1.98)
    assert 1.02 < prior.value(shift) < 1.98
    assert prior.shift(prior.value(shift)) == pytest.approx(shift, abs=1e-5)
