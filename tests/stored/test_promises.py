"""What users stored with a release opens whole, predicts as it did, and resumes to the same draws."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xspatialmcmc as xsm

from . import examples

FITS = sorted(Path(__file__).parent.glob("*/*.nc"))
CHECKPOINTS = sorted(Path(__file__).parent.glob("*/*.checkpoint"))


def label(path):
    return f"{path.parent.name}/{path.name}"


def assert_same_fit(fit, stored):
    assert set(fit.children) == set(stored.children)
    for group in stored.children:
        xr.testing.assert_allclose(fit[group].to_dataset(), stored[group].to_dataset(), rtol=1e-4, atol=1e-4)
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
        np.testing.assert_allclose(found[name], expected, rtol=1e-5, atol=1e-7, err_msg=name)
    assert fit.nsgp.summary().startswith("Fit of value")


@pytest.mark.parametrize("path", CHECKPOINTS, ids=label)
def test_a_stored_checkpoint_resumes_to_the_draws_of_its_release(path, tmp_path):
    name = path.name.split(".")[0]
    resumed = examples.run(name, checkpoint=shutil.copy(path, tmp_path))
    assert_same_fit(resumed, xsm.open_fit(path.with_name(f"{name}.nc")))


@pytest.mark.parametrize("path", FITS, ids=label)
def test_a_seed_gives_the_draws_of_its_release(path):
    """To rounding, which also decides the sign of an eigenvector. So the data's last bit may have to differ."""
    stored = xsm.open_fit(path)["sample_stats"]["lp"]
    runs = (examples.run(path.stem, 1 + bit)["sample_stats"]["lp"] for bit in (0, 2e-16, 1e-15, 4e-15, 1e-14))
    assert any(np.allclose(lp, stored, rtol=1e-4) for lp in runs)
