import pytest
import xarray as xr

import xspatialmcmc as xsm


def test_a_netcdf_file_on_which_the_library_never_returns_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "stations.nc"
    xr.Dataset({name: ("station", [5.0, 6.0]) for name in ("lon", "lat", "ph")}).to_netcdf(
        path, engine="netcdf4"
    )
    assert xsm.read_points(path).sizes["point"] == 2
    monkeypatch.setattr("xspatialmcmc.io.netcdf._TRIAL", "while True: pass")
    monkeypatch.setattr("xspatialmcmc.io.netcdf._TRIAL_SECONDS", 0.3)
    with pytest.raises(xsm.InputError, match="seems damaged"):
        xsm.read_points(path)
    with pytest.raises(xsm.InputError, match="had not read it"):
        xsm.open_fit(path)
