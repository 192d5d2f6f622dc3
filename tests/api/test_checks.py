"""Checks that are as hard as the map's job: without a row's group, and across gaps."""

import re

import numpy as np
import pytest
from scipy.stats import norm

import xspatialmcmc as xsm
from benchmarks.simulated import matern_field
from xspatialmcmc.inference.validation import widening

from ..helpers import as_points
from ..oracle import DenseDraw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def holes(count, rows, seed=0):
    """Short slanting holes, each with an error of its own, so that a row is far more like its hole than the field."""
    rng = np.random.default_rng(seed)
    hole = np.arange(count).repeat(rows)
    sites = rng.random((count, 2))[hole] + np.outer(np.tile(np.arange(rows), count), [2e-4, 1e-4])
    values = matern_field(sites, 1.5, 0.3, rng) + 0.7 * rng.standard_normal(count)[hole]
    return as_points(sites, value=values + 0.05 * rng.standard_normal(len(hole)), hole=hole)


def rmse(predicted, ds):
    return float(np.sqrt(np.mean((predicted["mean"].values - ds["value"].values) ** 2)))


def test_the_summary_s_error_is_that_of_new_holes_and_survives_storage(tmp_path):
    ds = holes(300, 6)
    train, test = ds.isel(point=slice(900)), ds.isel(point=slice(900, None))
    fit = train.nsgp.fit("value", group="hole", draws=20, seed=1, progress=False)
    true = rmse(fit.nsgp.map(test), test)
    summary = xsm.open_fit(fit.nsgp.save(tmp_path / "fit.nc")).nsgp.summary()
    claimed = float(re.search(r"root mean squared error is ([\d.]+),", summary)[1])
    assert claimed == pytest.approx(true, rel=0.2)
    by_row, by_group, across_gaps = (
        rmse(fit.nsgp.loo(leave_out=what), train) for what in ("row", "group", "gap")
    )
    assert by_row < 0.2 * true
    assert [by_group, across_gaps] == pytest.approx([true, true], rel=0.2)


def test_leaving_out_a_group_is_dense_kriging_without_it():
    ds = holes(12, 3)
    options = {
        "covariance": xsm.Matern(1.0, 0.5, 0.3),
        "noise_variance": 0.1,
        "sampler": "laplace",
        "draws": 1,
    }
    fit = ds.nsgp.fit("value", group="hole", seed=1, progress=False, **options)
    found, dense = fit.nsgp.loo(leave_out="group"), DenseDraw(fit)
    matrix = sum(dense.parts(dense.sites)) + 0.1 * np.eye(36)
    # As the docstring says, the mean's level is that of the whole fit.
    level_weights = np.linalg.solve(matrix, np.ones(36))
    level = level_weights @ dense.values / level_weights.sum()
    for row, hole in enumerate(ds["hole"].values):
        seen = ds["hole"].values != hole
        weights = np.linalg.solve(matrix[np.ix_(seen, seen)], matrix[seen, row])
        sd = np.sqrt(
            matrix[row, row] - weights @ matrix[seen, row] + (1 - weights.sum()) ** 2 / level_weights.sum()
        )
        assert float(found["mean"][row]) == pytest.approx(
            level + weights @ (dense.values[seen] - level), abs=0.01 * sd
        )
        assert float(found["sd"][row]) == pytest.approx(sd, rel=0.02)


def test_cross_validation_keeps_groups_whole():
    options = {"sampler": "laplace", "draws": 3, "covariance": xsm.Matern(stationary=True)}
    result = holes(12, 4).nsgp.cross_validate(
        "value", group="hole", folds=2, seed=1, progress=False, **options
    )
    folds = result["held_out_in"].values.reshape(12, 4)
    assert (folds == folds[:, :1]).all()
    assert len(set(folds[:, 0])) == 2


@pytest.mark.parametrize("factor", [0.7, 1.0, 1.5, 3.0])
def test_intervals_are_widened_by_what_they_lack_and_never_narrowed(factor):
    errors = factor * norm.ppf((np.arange(5000) + 0.5) / 5000)[None]
    assert widening(errors, np.ones_like(errors), np.ones(1)) == pytest.approx(max(factor, 1), rel=0.05)


def test_widening_is_said_and_reaches_maps_fields_and_checks_alike(monkeypatch):
    ds, grid = holes(560, 1), xsm.make_grid((0, 0, 1, 1), 0.2)
    results = []
    for factor in (1.0, 2.0):
        monkeypatch.setattr("xspatialmcmc.inference.validation.widening", lambda *_, factor=factor: factor)
        fit = ds.nsgp.fit("value", draws=100, seed=1, progress=False)
        assert ("widened 2.00 times" in fit.nsgp.summary()) == (factor == 2)
        sds = [fit.nsgp.map(grid, component=part)["sd"] for part in ("process", "observation")]
        sds += [
            fit.nsgp.predict(grid, component=part).std(("chain", "draw"))
            for part in ("process", "observation")
        ]
        results.append([float(sd.mean()) for sd in (*sds, fit.nsgp.loo()["sd"])])
    np.testing.assert_allclose(np.divide(*results[::-1]), 2, rtol=0.05)


def test_an_unknown_way_to_leave_out_is_refused(fit):
    with pytest.raises(xsm.InputError, match="leave_out.*gap"):
        fit.nsgp.loo(leave_out="hole")


@pytest.mark.parametrize("layout", ["one group", "two campaigns", "tracks from one port"])
def test_groups_that_blocks_cannot_part_are_still_checked(layout):
    rng = np.random.default_rng(0)
    sites, group = rng.random((600, 2)), np.arange(600) // 595
    if layout == "two campaigns":
        sites, group = np.tile(sites, (2, 1)), np.arange(1200) // 600
    if layout == "tracks from one port":
        group = np.arange(600) % 6
        sites = sites[:, :1] * np.c_[np.cos(group / 4), np.sin(group / 4)]
    values = matern_field(sites, 1.5, 0.3, rng) + 0.2 * rng.standard_normal(len(sites))
    fit = as_points(sites, value=values, group=group).nsgp.fit(
        "value", group="group", draws=5, seed=1, progress=False
    )
    assert fit["held_out"].sizes["checked"] > 30
    assert fit.attrs["widening"] < 1.3
    if layout == "two campaigns":
        with pytest.raises(xsm.InputError, match="one group"):
            fit.nsgp.loo(leave_out="group")


def test_intervals_that_are_too_narrow_and_cannot_be_widened_get_a_warning():
    rng = np.random.default_rng(0)
    sites = rng.random((550, 2))
    ds = as_points(sites, value=matern_field(sites, 1.5, 0.2, rng) + rng.normal(0, 0.3, 550))
    with pytest.warns(UserWarning, match=r"hold only \d+% of held-out rows"):
        ds.nsgp.fit(
            "value", covariance=xsm.Matern(0.3, 1.5, 0.5), noise_variance=0.01, draws=2, progress=False
        )
