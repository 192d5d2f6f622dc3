"""Fifty-two surveys cut from the public datasets, each with rows to fit and rows to predict.

The score of one survey is mostly luck, so a default is judged on all of them. The small ones are random samples, as
a consultant would have them. The large ones leave out whole blocks or tracks, as a map must bridge such gaps.
"""

from dataclasses import dataclass

import numpy as np
import pyproj

from . import datasets


@dataclass(frozen=True)
class Survey:
    name: str
    sites: np.ndarray
    values: np.ndarray
    test_sites: np.ndarray
    test_values: np.ndarray
    is_logged: bool  # whether a specialist would model the logarithm


# The dataset, a query for its rows, and its planar coordinates: an EPSG code to project to, or columns and a factor.
_NORTH_ATLANTIC = "290 < lon < 345 and 15 < lat < 50"
_SOURCES = {
    "meuse": ("meuse", None, ("x", "y", 1)),
    "precipitation": ("conus_precip_wy2018", None, 5070),
    "gravity": ("south_africa_gravity", None, 32735),
    "bushveld": ("south_africa_gravity", "26 <= lon <= 30 and -27 <= lat <= -23", 32735),
    "soil": ("cleveland_soil", None, ("x", "y", 1000)),
    "satellite": ("heaton_satellite", None, ("x", "y", 1e5)),
    "scene": ("heaton_satellite", "x < x.quantile(0.3) and y > y.quantile(0.65)", ("x", "y", 1e5)),
    "ocean": ("argo2016", _NORTH_ATLANTIC, 32624),
    "weather": ("noaa_daily", "date == '1993-05-14'", 5070),
    "depth": ("pcod_grid", None, ("x_km", "y_km", 1000)),
    "canopy": ("bcef", None, ("x_km", "y_km", 1000)),
    "flights": ("bcef", "index % 20 == 0", ("x_km", "y_km", 1000)),
    "gps": ("california_gps", "is_first_at_site", 3310),
    "secchi": ("danish_secchi", None, 32632),
    "bathymetry": ("baja_bathymetry", "lon < 248 and 22 < lat < 25", 32612),
}

# Name, source, the expression for the value, whether it is logged, and the sizes of the samples.
_SMALL = (
    ("meuse zinc", "meuse", "zinc", True, (40, 100)),
    ("meuse copper", "meuse", "copper", True, (60,)),
    ("meuse cadmium", "meuse", "cadmium", True, (80,)),
    ("meuse om", "meuse", "om", False, (70,)),
    ("meuse elev", "meuse", "elev", False, (90,)),
    ("precipitation", "precipitation", "precip_mm_day", True, (30, 120, 400)),
    ("gravity", "gravity", "freeair_mgal", False, (60, 300)),
    ("bouguer", "bushveld", "bouguer_mgal", False, (50, 200)),
    ("height", "bushveld", "elev_m", False, (25, 150)),
    ("soil", "soil", "resistivity", True, (40, 150, 350)),
    ("satellite", "satellite", "temp", False, (50, 250)),
    ("ocean", "ocean", "temp100", False, (45, 200)),
    ("tmax", "weather", "tmax", False, (30, 70)),
    ("depth", "depth", "depth", True, (35, 130, 300)),
    ("canopy", "canopy", "canopy_height", False, (100, 400)),
    ("gamma", "rongelap", "count / seconds", False, (90,)),
)

# The same, ending with the side in degrees of the blocks to leave out. Without one, the dataset names its test rows.
_LARGE = (
    ("kola moss_ni", "kola", "moss_ni", True, None),
    ("kola humus_pb", "kola", "humus_pb", True, None),
    ("gemas v", "gemas", "v", True, None),
    ("gemas ca", "gemas", "ca", True, None),
    ("gemas sand", "gemas", "sand", False, None),
    ("gemas precip", "gemas", "precip", True, None),
    ("windarling fe", "windarling", "fe", False, None),
    ("windarling sio2", "windarling", "sio2", True, None),
    ("eberg sand", "eberg", "sand", False, None),
    ("eberg clay", "eberg", "clay", False, None),
    ("carson clay", "carson", "clay", False, None),
    ("berne ph_0_10", "berne", "ph_0_10", False, None),
    ("cleveland_soil resistivity", "cleveland_soil", "resistivity", True, None),
    ("gps north", "gps", "north", False, None),
    ("gps up", "gps", "up", False, None),
    ("secchi", "secchi", "exp(log_secchi)", True, None),
    ("precipitation", "precipitation", "precip_mm_day", True, 1),
    ("gravity", "gravity", "freeair_mgal", False, None),
    ("bathymetry", "bathymetry", "depth", False, None),
    ("satellite", "scene", "temp", False, None),
    ("ocean", "ocean", "temp100", False, 2),
    ("canopy", "flights", "canopy_height", False, None),
)


def _load(source, expression, is_logged):
    """The table, its sites, its values, and which rows can be used."""
    name, query, placement = _SOURCES.get(source, (source, None, ("x", "y", 1)))
    table = datasets.table(name)
    if "lon" in table:
        table["is_first_at_site"] = ~table.duplicated(["lon", "lat"])
    if query:
        table = table[table.eval(query, engine="python")]
    if isinstance(placement, int):
        table = table.assign(lon=table["lon"].where(table["lon"] < 290, table["lon"] - 360))
        project = pyproj.Transformer.from_crs(4326, placement, always_xy=True).transform
        sites = np.column_stack(project(table["lon"], table["lat"]))
    else:
        sites = table[list(placement[:2])].to_numpy(float) * placement[2]
    values = table.eval(expression).to_numpy(float)
    return table, sites, values, values > 0 if is_logged else np.isfinite(values)


def small():
    for name, source, expression, is_logged, sizes in _SMALL:
        _, sites, values, is_usable = _load(source, expression, is_logged)
        for size in sizes:
            shuffled = np.random.default_rng([size, *name.encode()]).permutation(np.flatnonzero(is_usable))
            train, test = np.split(shuffled[: size + 400], [size])
            yield Survey(f"{name} {size}", sites[train], values[train], sites[test], values[test], is_logged)


def large():
    for name, source, expression, is_logged, side in _LARGE:
        table, sites, values, is_usable = _load(source, expression, is_logged)
        if side:
            is_test = (
                (3 * np.floor(table["lon"] / side) + np.floor(table["lat"] / side)) % 5 == 0
            ).to_numpy()
        else:
            is_test = (table["split"] == "test").to_numpy()
        train = is_usable & ~is_test
        test = np.random.default_rng(0).permutation(np.flatnonzero(is_usable & is_test))[:1500]
        yield Survey(name, sites[train], values[train], sites[test], values[test], is_logged)
