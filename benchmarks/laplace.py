"""Laplace's map against that of long Hamiltonian chains, on real data of a size at which those are affordable.

python -m benchmarks.laplace [precipitation] [gravity] [ocean] [soil]
"""

import sys

import numpy as np

import xspatialmcmc as xsm

from . import common, datasets
from .scoring import gaussian_scores

SITES = 700
LONG_CHAINS = {"sampler": "hmc", "tune": 300, "thin": 5}


def compare(name):
    split = getattr(datasets, name)()
    ds, test = xsm.from_geodataframe(split.train.sample(SITES, random_state=0)), split.test[:500]
    fits = [ds.nsgp.fit(split.target, seed=1, progress=False, **options) for options in ({}, LONG_CHAINS)]
    quick, exact = (fit.nsgp.map(test, quantiles=()).compute() for fit in fits)
    noisy = (fit.nsgp.map(test, component="observation", quantiles=()).compute() for fit in fits)
    crps = [
        gaussian_scores(part["mean"].values, part["sd"].values, test[split.target].values)["crps"]
        for part in noisy
    ]
    mean, sd = (
        float(np.sqrt((((quick[band] - exact[band]) / exact["sd"]) ** 2).mean())) for band in ("mean", "sd")
    )
    r_hat, misfit = fits[1].nsgp.diagnose()["r_hat"].max(), fits[0].attrs["laplace_misfit"]
    print(
        f"| {name} | {mean:.3f} | {sd:.1%} | {crps[0] / crps[1] - 1:+.1%} | {misfit:.3f} | {r_hat:.2f} |",
        flush=True,
    )


if __name__ == "__main__":
    if not datasets.is_available():
        sys.exit("Skipped, as XSPATIALMCMC_DATA is not set.")
    common.print_machine()
    print("| Data | Mean, in sds | Sd | CRPS | Misfit | HMC's worst R-hat |\n" + "| --- " * 6 + "|")
    for name in sys.argv[1:] or ["precipitation", "gravity", "ocean", "soil"]:
        compare(name)
