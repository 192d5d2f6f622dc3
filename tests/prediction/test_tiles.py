import numpy as np
import pytest

from ..helpers import change_defaults, repeated
from ..oracle import DenseDraw
from .accuracy import Case, errors, sweep, tile_simulator

QUICK = [
    Case(1.2, 1e-2, (1.4, 1.4), (9, 9)),
    Case(1.9, 1e-2, (0.4, 0.4), (10, 10), scattered=True),
    Case(1.5, 1e-2, (0.2,), (200,), 20.0),
    Case(0.5, 0.5, (0.06, 0.06), (14, 14), None, 0),
    Case(1.9, 1e-2, (0.4, 0.4), (10, 10), None, 3, scattered=True),
    Case(1.5, 1e-2, (0.2,), (200,), None, 0),
    Case(1.5, 0.05, (1, 1), (11, 11), None, 0, raster=True),
    Case(1.5, 0.05, (2.4,), (60,), None, 0),
]
SLOW = [pytest.param(case, marks=pytest.mark.slow) for group in sweep().values() for case in group]


@pytest.mark.parametrize("case", [*QUICK, *SLOW])
def test_distribution_is_close_to_the_dense_conditional(case):
    cell_sd, block_sd, mean = errors(case)
    assert cell_sd < 0.05
    assert block_sd < 0.03
    assert mean < 0.05


@pytest.mark.parametrize("case", [case for case in QUICK if case.taper is None and len(case.cells) == 2])
@pytest.mark.slow
def test_so_it_is_with_the_fewer_neighbours_of_large_data(case, monkeypatch):
    change_defaults(monkeypatch, most_rows_for_field_neighbors=0)
    cell_sd, block_sd, mean = errors(case)
    assert cell_sd < 0.05
    assert block_sd < 0.03
    assert mean < 0.1


@pytest.mark.parametrize("taper", [5.6, None])
def test_predicted_tiles_have_the_dense_mean_and_covariance(taper):
    fit, grid = Case(1.2, 0.05, (0.3, 0.3), (14, 12), taper).build()
    count = 600
    draws = repeated(fit, count).nsgp.predict(grid, method="tiles", chunks={"x": 9, "draw": 100})
    mean, covariance = DenseDraw(fit).conditional(tile_simulator(fit, grid)[0])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws.values.reshape(count, -1) - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert np.abs(white @ white.T / count - np.eye(len(mean))).max() < 5.5 / np.sqrt(count)
    assert white.var() == pytest.approx(1, abs=4 * np.sqrt(2 / white.size))
