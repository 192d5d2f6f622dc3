"""The public datasets, from the folder that XSPATIALMCMC_DATA names. docs/benchmarks.md says where they come from."""

import os
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd


def is_available():
    return "XSPATIALMCMC_DATA" in os.environ


def table(name):
    return pd.read_csv(Path(os.environ["XSPATIALMCMC_DATA"], f"{name}.csv.gz"))


def read(name, x="x", y="y", crs=None):
    rows = table(name)
    return gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(rows[x], rows[y]), crs=crs)


@dataclass(frozen=True)
class Split:
    train: gpd.GeoDataFrame
    test: gpd.GeoDataFrame
    target: str

    @classmethod
    def of(cls, table, target):
        return cls(*(table[table["split"] == part] for part in ("train", "test")), target)


def gravity():
    return Split.of(read("south_africa_gravity", "lon", "lat", 4326), "freeair_mgal")


def soil():
    table = read("cleveland_soil")
    return Split.of(table.assign(log_resistivity=np.log(table["resistivity"])), "log_resistivity")


def heaton():
    return Split.of(read("heaton_satellite"), "temp")


def _held_out(table, held, target):
    return Split(table[~held], table[held], target)


def ocean():
    table = read("argo2016", "lon", "lat", 4326)
    return _held_out(table, np.random.default_rng(0).random(len(table)) < 0.1, "temp100")


def meuse():
    table = read("meuse", crs=28992)
    return _held_out(table.assign(log_zinc=np.log(table["zinc"])), table.index % 4 == 1, "log_zinc")


def precipitation():
    table = read("conus_precip_wy2018", "lon", "lat", 4326)
    return _held_out(table, (3 * (table["lon"] // 1) + table["lat"] // 1) % 5 == 0, "log_precip")


def canopy():
    """Every fourth training row, and every tenth test row."""
    split = Split.of(read("bcef", "x_km", "y_km"), "canopy_height")
    return Split(split.train[::4], split.test[::10], split.target)
