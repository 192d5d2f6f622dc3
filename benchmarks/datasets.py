"""The public datasets, from the folder that XSPATIALMCMC_DATA names. docs/benchmarks.md says where they come from."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd


def is_available():
    return "XSPATIALMCMC_DATA" in os.environ


def read(name, x="x", y="y", crs=None):
    table = pd.read_csv(Path(os.environ["XSPATIALMCMC_DATA"], f"{name}.csv.gz"))
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table[x], table[y]), crs=crs)


@dataclass(frozen=True)
class Split:
    train: gpd.GeoDataFrame
    test: gpd.GeoDataFrame
    target: str
    options: dict = field(default_factory=dict)

    @classmethod
    def of(cls, table, target, **options):
        return cls(*(table[table["split"] == part] for part in ("train", "test")), target, options)


def gravity():
    return Split.of(read("south_africa_gravity", "lon", "lat", 4326), "freeair_mgal", trend="linear")


def soil():
    table = read("cleveland_soil")
    return Split.of(table.assign(log_resistivity=np.log(table["resistivity"])), "log_resistivity")


def heaton():
    return Split.of(read("heaton_satellite"), "temp", trend="linear")
