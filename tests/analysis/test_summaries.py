import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import xspatialmcmc as xsm


@pytest.fixture
def draws():
    values = np.random.default_rng(0).gamma(2, size=(2, 25, 6))
    return xr.DataArray(values, dims=("chain", "draw", "point"), coords={"point": np.arange(10, 16)})


@pytest.mark.parametrize("lazy", [False, True])
def test_summary_matches_numpy(draws, lazy):
    draws[..., 2] = np.nan
    flat = draws.values.reshape(50, 6).copy()
    summary = (draws.chunk(chain=1, draw=7, point=4) if lazy else draws).nsgp.summarize(
        (0.025, 0.07), (1.5, 3)
    )
    expected = {
        "mean": flat.mean(axis=0),
        "sd": flat.std(axis=0, ddof=1),
        "q2.5": np.quantile(flat, 0.025, axis=0),
        "q7": np.quantile(flat, 0.07, axis=0),
        "p_above_1.5": (flat > 1.5).mean(axis=0) + 0 * flat[0],
        "p_above_3": (flat > 3).mean(axis=0) + 0 * flat[0],
    }
    assert list(summary) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(summary[name], values)
    np.testing.assert_array_equal(draws.values.reshape(50, 6), flat)


def test_scores_match_the_closed_forms_of_a_normal_forecast():
    truth = np.array([-3.0, 0.5, 1.0, 2.5])
    values = norm.ppf((np.arange(20_000) + 0.5) / 20_000).reshape(2, -1, 1) + 0 * truth
    scores = xr.DataArray(values, dims=("chain", "draw", "point")).nsgp.score(truth)
    crps = truth * (2 * norm.cdf(truth) - 1) + 2 * norm.pdf(truth) - 1 / np.sqrt(np.pi)
    interval = 2 * 1.959964 + 40 * np.maximum(np.abs(truth) - 1.959964, 0)
    expected = [np.abs(truth).mean(), np.sqrt((truth**2).mean()), crps.mean(), interval.mean(), 0.5]
    assert list(scores) == ["mae", "rmse", "crps", "interval_score", "coverage"]
    np.testing.assert_allclose(scores.to_dataarray(), expected, rtol=1e-3)


def test_truth_is_matched_by_label_and_nan_is_reported(draws):
    truth = pd.Series([1.0, 2, 3, 4, 5, np.nan], index=pd.Index(range(10, 16), name="point"))
    expected = draws[..., :5].nsgp.score(truth.values[:5])
    for shuffled in (truth[::-1], truth[::-1].to_xarray()):
        with pytest.warns(UserWarning, match="Left out 1 of 6"):
            xr.testing.assert_allclose(draws.chunk(point=2).nsgp.score(shuffled), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda draws: draws.nsgp.summarize(quantiles=(5, 95)), "from 0 to 1"),
        (lambda draws: draws.nsgp.summarize(exceed=["high"]), "number"),
        (lambda draws: draws[0, 0].nsgp.summarize(), "chain and draw"),
        (lambda draws: draws.nsgp.score([1, 2]), r"shape \(2,\)"),
        (lambda draws: draws.nsgp.score(draws[0, 0].assign_coords(point=range(6))), "other labels"),
        (lambda draws: draws.nsgp.score(np.full(6, np.nan)), "No location"),
    ],
)
def test_bad_requests(draws, call, message):
    with pytest.raises(xsm.InputError, match=message):
        call(draws)
