"""The paper's model at the size of its soil analysis, with defaults: its time, and whether the chains' maps agree.

    python -m benchmarks.paper

It keeps a checkpoint in output/, so a run that is stopped goes on.
"""

import time
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from xspatialmcmc.analysis.convergence import r_hat

from . import common

GAPS, GAP_RADIUS = np.array([[500.0, 400], [1200, 1100], [1800, 500]]), 70.0


def survey_with_gaps():
    """A sum of random waves, on warped coordinates and with an amplitude that grows to the east."""
    rng = np.random.default_rng(1)
    sites = rng.random((2 * common.PAPER_SIZE, 2)) * common.PAPER_EXTENT
    sites = sites[cdist(sites, GAPS).min(axis=1) > GAP_RADIUS][: common.PAPER_SIZE]
    warped = sites + 150 * np.sin(sites[:, ::-1] / 300)
    waves = rng.standard_normal((2, 1500)) / np.sqrt(rng.chisquare(2, 1500)) / 40  # a Matérn of smoothness 1
    field = np.cos(warped @ waves + rng.uniform(0, 2 * np.pi, 1500)).sum(axis=1) / np.sqrt(750)
    values = field * np.exp(sites[:, 0] / 2245 - 0.5) + 0.5 * rng.standard_normal(len(sites))
    return common.as_dataset(sites, value=values)


def main():
    common.print_machine()
    Path("output").mkdir(exist_ok=True)
    ds, started, rng = survey_with_gaps(), time.perf_counter(), np.random.default_rng(2)
    fit = ds.nsgp.fit("value", remainder="taper", seed=1, checkpoint="output/paper.checkpoint")
    print(
        f"{time.perf_counter() - started:.0f} s, {common.processor_seconds():.0f} s of processor", flush=True
    )
    table = fit.nsgp.diagnose()
    surfaces = table["r_hat"][table.index.str.contains("probe")]
    print(f"R-hat of the surfaces: median {surfaces.median():.2f}, maximum {surfaces.max():.2f}")
    print(
        f"R-hat of the count of knots: {table['r_hat']['n_knots']:.2f}; means",
        fit["posterior"]["n_knots"].mean("draw").values,
        flush=True,
    )

    in_gaps = GAPS.repeat(10, axis=0) + rng.uniform(-0.7, 0.7, (30, 2)) * GAP_RADIUS
    locations = common.as_dataset(np.vstack([in_gaps, rng.random((170, 2)) * common.PAPER_EXTENT]))
    fields = fit.nsgp.predict(locations, method="tiles").values
    values = np.array([r_hat(fields[..., k]) for k in range(200)])
    print(
        f"Field's R-hat: median {np.median(values):.3f}, maximum {values.max():.3f}, gaps {values[:30].max():.3f}"
    )


if __name__ == "__main__":
    main()
