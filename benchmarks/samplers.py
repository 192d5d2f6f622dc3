"""Convergence of the paper's model, and effective draws a second against the paper's sampler.

    python -m benchmarks.samplers [demo] [meuse] [precipitation] [--alone]

Meuse and the precipitation data are read from the folder that XSPATIALMCMC_DATA names.
`--alone` leaves out the paper's sampler.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import xspatialmcmc as xsm
from examples.demo import load_elevation, sample_cells

from . import common, datasets

DATASETS = {
    "meuse": lambda: (xsm.from_geodataframe(datasets.read("meuse", crs=28992)), "zinc", {"transform": "log"}),
    "demo": lambda: (xsm.from_geodataframe(sample_cells(load_elevation())[0]), "elevation", {}),
    "precipitation": lambda: (
        xsm.from_geodataframe(datasets.read("conus_precip_wy2018", "lon", "lat", 4326)),
        "log_precip",
        {},
    ),
}
# Shorter chains than these would flatter the random walk, whose effective size cannot be measured below about 2.
METROPOLIS = {"demo": {"tune": 1500, "draws": 3000}, "precipitation": {"tune": 1500, "draws": 3000}}


def measure(name, ds, target, **options):
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        fit = ds.nsgp.fit(target, remainder="taper", seed=1, progress=False, **options)
    seconds, table = time.perf_counter() - started, fit.nsgp.diagnose()
    fields = table[table.index.str.contains("probe")]
    judged = pd.concat([fields, table.loc[["noise_variance"]]])
    others = ", ".join(
        f"{row} {table.r_hat[row]:.2f} / {table.ess_bulk[row]:.0f}" for row in ("lp", "n_knots")
    )
    print(
        f"{name}, {fit.attrs['sampler']}: {seconds:.0f} s, worst R-hat {judged.r_hat.max():.3f} "
        f"({judged.r_hat.idxmax()}), least ESS {judged.ess_bulk.min():.0f} ({judged.ess_bulk.idxmin()}), "
        f"median ESS {fields.ess_bulk.median():.1f}; {others}; {fit['posterior']['n_knots'].mean():.1f} knots, "
        f"{fit['sample_stats']['diverging'].sum().item()} divergent",
        flush=True,
    )
    return np.array([fields.ess_bulk.median(), judged.ess_bulk.min()]) / seconds


def main(names, compare):
    common.print_machine()
    with warnings.catch_warnings(action="ignore"):  # compiles, so that no timing includes it
        common.survey(800)[0].nsgp.fit("value", remainder="taper", chains=1, tune=0, draws=1, progress=False)
    for name in names:
        if name in ("meuse", "precipitation") and not datasets.is_available():
            print(f"{name}: skipped, as XSPATIALMCMC_DATA is not set")
            continue
        ds, target, options = DATASETS[name]()
        rates = measure(name, ds, target, **options)
        if compare and name in METROPOLIS:
            median, worst = rates / measure(
                name, ds, target, sampler="metropolis", **METROPOLIS[name], **options
            )
            print(
                f"{name}: {median:.0f} times the effective draws a second; {worst:.0f} times in the worst row"
            )


if __name__ == "__main__":
    main(
        [name for name in sys.argv[1:] if name != "--alone"] or ["meuse", "demo", "precipitation"],
        "--alone" not in sys.argv,
    )
