import numpy as np
import pytest

import xspatialmcmc as xsm
from xspatialmcmc.api.rows import gather_rows
from xspatialmcmc.geo.crs import LON_LAT
from xspatialmcmc.geo.strays import stray_points

from ..helpers import ORIGIN, survey
from ..io.files import said


def designs(rng, size):
    """Clean ones, in metres."""
    centers = rng.random((rng.integers(2, 9), 2)) * 10 ** rng.uniform(2, 5)
    walk = np.cumsum(rng.normal(size=(size, 2)) + rng.normal(size=2), axis=0)
    return {
        "even": rng.random((size, 2)) * 1000,
        "clusters": centers[np.arange(size) % len(centers)] + rng.normal(0, 5, (size, 2)),
        "track": walk * 20,
        "transect": np.c_[np.geomspace(1, 5000, size), np.zeros(size)],
        "denser toward a source": rng.normal(size=(size, 2)) * rng.exponential(100, (size, 1)),
        "a small second region": np.r_[rng.random((size - 3, 2)) * 500, rng.random((3, 2)) * 500 + 30_000],
        "an instrument left running": np.r_[rng.random((12, 2)) * 500, rng.normal(250, 0.1, (size, 2))],
    }


@pytest.mark.parametrize("size", [20, 200, 3000])
@pytest.mark.parametrize("origin", [(0, 0), ORIGIN])
def test_clean_designs_have_no_strays(size, origin):
    for seed in range(30):
        for name, points in designs(np.random.default_rng(seed), size).items():
            assert not len(stray_points(points + origin, None)), (name, seed)


def test_the_antimeridian_and_a_corner_at_zero_are_no_strays():
    rng = np.random.default_rng(0)
    assert not len(stray_points(np.r_[rng.random((99, 2)) * [1, 1] + [179, 5], [[-179.9, 5.5]]], LON_LAT))
    assert not len(stray_points(np.r_[rng.random((99, 2)) * 50, [[0, 0]]], None))


@pytest.mark.parametrize(
    "slip", [lambda x, y: (0, 0), lambda x, y: (y, x), lambda x, y: (x, y / 10), lambda x, y: (-x, y)]
)
@pytest.mark.parametrize(("origin", "side", "crs"), [(ORIGIN, 1000, None), ((15, 49.6), 0.5, LON_LAT)])
@pytest.mark.parametrize(("size", "count"), [(15, 1), (150, 3), (2000, 30)])
def test_slips_are_found(slip, origin, side, crs, size, count):
    points = origin + side * np.random.default_rng(0).random((size, 2))
    points[4 : 4 + count] = [slip(*point) for point in points[4 : 4 + count]]
    assert stray_points(points, crs).tolist() == list(range(4, 4 + count))


@pytest.mark.parametrize("count", [1, 60])
def test_a_fit_and_a_grid_name_them_and_drop_nothing_and_the_cure_works(count):
    ds = survey(200).isel(point=slice(3, None))
    ds = ds.assign_coords(
        {axis: ds[axis].where((ds.point < 9) | (ds.point >= 9 + count), 0) for axis in "xy"}
    )
    rows, (message,) = said(gather_rows, ds, "value", None, None, (), (), None)
    assert (len(rows.index), "point 9 at (0, 0)" in message) == (197, True)
    _, (message,) = said(xsm.make_grid, ds, 100)
    cured = eval(message[message.index("ds.") :].partition(", or")[0].rstrip("."))
    grid, messages = said(xsm.make_grid, cured, 100)
    assert (cured.sizes["point"], grid.sizes["x"], messages) == (197 - count, 10, [])
