"""Whether intervals hold the truth when a covariate acts through a curve.

`python -m tests.effects.test_coverage` prints the shares.
"""

import numpy as np
import pytest

from .surveys import curve, fitted, simulate

REPLICATES = 20


def coverage(form, rows):
    """By replicate, of 90% intervals for the cells and for the total of the western half, and of 95% for the curve."""
    found = []
    for seed in range(REPLICATES):
        ds, new = simulate(rows, seed)
        fit = fitted(ds, form)
        bands = fit.nsgp.map(new, quantiles=(0.05, 0.95)).compute()
        west = new.isel(point=new["x"].values < 0.5)
        step = fit["posterior"].sizes["chain"] * fit["posterior"].sizes["draw"] // 60
        totals = fit.isel(draw=slice(None, None, step)).nsgp.predict(west).sum("point").values
        low, high = np.quantile(totals, [0.05, 0.95], method="weibull")
        wet = fit.nsgp.effects().sel(covariate="wet").dropna("step", subset=["mean"])
        truth = curve(wet["value"]) - curve(ds["wet"]).mean()
        cells = (bands["q5"] < new["truth"]) & (new["truth"] < bands["q95"])
        steps = (wet["q2.5"] < truth) & (truth < wet["q97.5"])
        found.append([cells.mean(), low < west["truth"].sum() < high, steps.mean()])
    return np.array(found, dtype=float).T


@pytest.mark.slow
@pytest.mark.parametrize("rows", [300, 1000])
@pytest.mark.parametrize("form", ["smooth", "forest"])
def test_cells_and_totals_are_covered(form, rows):
    cells, totals, _ = coverage(form, rows)
    assert abs(cells.mean() - 0.9) < 0.05 + 2 * cells.std() / np.sqrt(REPLICATES)
    assert totals.mean() > 0.9 - 3 * np.sqrt(0.09 / REPLICATES)


if __name__ == "__main__":
    for form in ("smooth", "forest"):
        for rows in (300, 1000):
            print(form, rows, coverage(form, rows).mean(axis=1).round(3), flush=True)
