import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.io.netcdf import LIBRARY_LOCK

from ..api.test_coordinates import globe
from ..api.test_covariates import with_soil
from ..helpers import quick_fit

PREDICT = """
import sys, numpy, xspatialmcmc as xsm
from tests.api.test_covariates import with_soil
for path in sys.argv[1:]:
    numpy.save(path + ".npy", xsm.open_fit(path).nsgp.predict(with_soil(9), method="tiles", component="observation"))
"""


def test_a_reopened_fit_predicts_the_same_fields_in_another_process(tmp_path):
    ds = xsm.from_geodataframe(with_soil().to_crs(4326).set_axis([f"wëll {k}" for k in range(80)]))
    fits = {
        tmp_path / "a.nc": quick_fit(
            ds.rename(value="% zinc/lead "), "% zinc/lead ", covariates=["soil"], transform="log"
        ),
        tmp_path / "b.zarr": quick_fit(
            ds, covariates=["soil", "height"], remainder="vecchia", covariance=xsm.Matern(long_range=True)
        ),
    }
    for path, fit in fits.items():
        reopened = xsm.open_fit(fit.nsgp.save(path))
        xr.testing.assert_equal(reopened, fit)
        assert reopened.attrs == fit.attrs
    subprocess.run([sys.executable, "-c", PREDICT, *fits], check=True, cwd=Path(__file__).parents[2])
    for path, fit in fits.items():
        expected = fit.nsgp.predict(with_soil(9), method="tiles", component="observation")
        np.testing.assert_array_equal(np.load(f"{path}.npy"), expected)


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_a_global_fit_and_a_part_of_a_fit_are_stored(name, tmp_path):
    fit = quick_fit(xsm.from_geodataframe(globe(40)), chains=2).isel(chain=1, draw=[0, 2])
    xr.testing.assert_identical(
        xsm.open_fit(fit.nsgp.save(tmp_path / name)).nsgp.predict(globe(5)), fit.nsgp.predict(globe(5))
    )


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_nothing_is_overwritten_unasked_or_by_a_failed_write(fit, plain_fit, name, tmp_path, monkeypatch):
    path = fit.nsgp.save(tmp_path / name)
    with pytest.raises(xsm.InputError, match="already exists"):
        plain_fit.nsgp.save(path)
    with monkeypatch.context() as patch:
        for writer in ("to_netcdf", "to_zarr"):
            patch.setattr(xr.DataTree, writer, lambda *args, **kwargs: open("/dev/full", "wb", 0).write(b"x"))  # noqa: SIM115
        with pytest.raises(OSError, match="No space"):
            plain_fit.nsgp.save(path, overwrite=True)
    xr.testing.assert_equal(xsm.open_fit(path), fit)
    xr.testing.assert_equal(xsm.open_fit(plain_fit.nsgp.save(path, overwrite=True)), plain_fit)
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_foreign_and_newer_files_are_refused(fit, ds, tmp_path):
    whole = fit.nsgp.save(tmp_path / "whole.nc")
    (tmp_path / "cut.nc").write_bytes(whole.read_bytes()[:-2000])
    store = fit.nsgp.save(tmp_path / "lost.zarr")
    next(part for part in (store / "posterior/beta/c").rglob("*") if part.is_file()).unlink()
    ds.to_netcdf(tmp_path / "other.nc")
    with netCDF4.Dataset(whole, "a") as file:
        file.format_version = 99
    refusals = {
        "cut.nc": "cut off",
        "lost.zarr": "cut off",
        "other.nc": "holds no fit",
        "whole.nc": "newer format 99",
        "none.nc": "not exist",
    }
    for name, message in refusals.items():
        with pytest.raises(xsm.InputError, match=message):
            xsm.open_fit(tmp_path / name)
    with pytest.raises(xsm.InputError, match="must end in .nc"):
        fit.nsgp.save(tmp_path / "fit.pickle")


def test_threads_take_turns_with_the_netcdf_library(plain_fit, tmp_path, monkeypatch):
    """A crash would come only by chance, so each call shows instead that no other thread could have entered."""
    entered = []

    def guarded(function):
        def call(*arguments, **options):
            with ThreadPoolExecutor(1) as other:
                entered.append(other.submit(LIBRARY_LOCK.acquire, blocking=False).result())
            return function(*arguments, **options)

        return call

    monkeypatch.setattr(xr.DataTree, "to_netcdf", guarded(xr.DataTree.to_netcdf))
    monkeypatch.setattr(xr, "open_datatree", guarded(xr.open_datatree))
    plain_fit.nsgp.save(tmp_path / "a.nc")
    assert entered == [False, False]
