"""What users stored with a release opens whole, maps as it did, and resumes with its draws kept."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.results.read_fit import read_tree

from . import examples

FITS = sorted(Path(__file__).parent.glob("*/*.nc"))
CHECKPOINTS = sorted(Path(__file__).parent.glob("*/*.checkpoint"))


def label(path):
    return f"{path.parent.name}/{path.name}"


def assert_same_map(fit, path):
    """To a fiftieth of a posterior sd, with the map that the second release made of the stored fit."""
    expected = np.load(path.with_name(f"{path.name.split('.')[0]}.map.npy"))
    assert np.abs((examples.mapped(path.name.split(".")[0], fit) - expected) / expected[1]).max() < 0.02


def assert_same_fit(fit, stored):
    assert set(fit.children) == set(stored.children)
    for group in stored.children:
        xr.testing.assert_allclose(
            fit[group].to_dataset()[list(stored[group].data_vars)],
            stored[group].to_dataset(),
            rtol=1e-4,
            atol=1e-4,
        )
    assert set(fit.attrs) >= set(stored.attrs) - {"checksums"}


@pytest.mark.parametrize("path", FITS, ids=label)
def test_a_stored_fit_opens_whole_and_predicts_as_it_did(path, tmp_path):
    shutil.unpack_archive(path.with_suffix(".zarr.zip"), tmp_path / "fit.zarr")
    fit = xsm.open_fit(path)
    xr.testing.assert_equal(xsm.open_fit(tmp_path / "fit.zarr"), fit)
    with xr.open_datatree(path) as raw:
        assert_same_fit(fit, raw.map_over_datasets(lambda ds: ds.set_coords({"spatial_ref"} & set(ds))))
    found = examples.predictions(path.stem, fit)
    for name, expected in np.load(path.with_suffix(".npz")).items():
        if name.startswith("smooth") and fit.attrs["knots"] == "0 fixed":  # It was once the trend alone.
            continue
        if (
            "exact" in name and path.stem == "stations"
        ):  # Their latent values take random numbers of their own.
            continue
        # A tile takes the same random numbers as it did, but under Vecchia's remainder with other neighbours.
        slack = 0.1 * expected.std() if "tiles" in name and fit.attrs["remainder"] == "vecchia" else 1e-7
        np.testing.assert_allclose(found[name], expected, rtol=1e-5, atol=slack, err_msg=name)
    assert fit.nsgp.summary().startswith("Fit of value")
    assert_same_map(fit, path)
    assert 0.4 < fit.nsgp.loo()["residual"].std() < 1.5


@pytest.mark.parametrize("path", CHECKPOINTS, ids=label)
def test_a_stored_checkpoint_resumes_with_its_draws_kept(path, tmp_path):
    name = path.name.split(".")[0]
    resumed = examples.run(name, checkpoint=shutil.copy(path, tmp_path))
    stored = xsm.open_fit(path.with_name(f"{name}.nc"))
    found, expected = examples.mapped(name, resumed), examples.mapped(name, stored)
    # Each map has only six draws, and an unfinished search starts again, with today's candidates.
    assert np.sqrt(np.mean(((found - expected) / expected[1]) ** 2)) < (
        0.5 if "searching" in path.name else 0.25
    )
    if "searching" not in path.name:
        assert str(read_tree(resumed).model.candidates[0]) == str(read_tree(stored).model.candidates[0])
    if path.name == f"{name}.checkpoint":
        # The draws to come are the same too, unless this release has mended the likelihood or its prior.
        kept = slice(stored["posterior"].sizes["draw"] // 2 if name in ("stations", "censored") else None)
        assert_same_fit(resumed.isel(draw=kept), stored.isel(draw=kept))
