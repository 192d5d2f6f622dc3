"""The paper's first figure: one dataset of Study 1, and the posterior."""

import numpy as np
from matplotlib.figure import Figure

from .design import GAP_LENGTH, GAP_STARTS, dataset, fit_model


def draw_first_figure(path, iterations):
    data = dataset(1, 0)
    fit = fit_model(1, data, "random", "NPC", iterations, seed=0)
    process = fit.nsgp.predict(data).nsgp.summarize(quantiles=(0.05, 0.95)).compute()
    smooth = fit.nsgp.predict(data, component="smooth").mean(("chain", "draw"))
    knots = fit["knots"]["location"].values.ravel()

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 1))
    x = data["x"]
    for start in GAP_STARTS:
        top.axvspan(start - 0.5, start + GAP_LENGTH - 0.5, color="0.93")
    top.fill_between(x, process["q5"], process["q95"], color="C0", alpha=0.25, lw=0, label="90% interval")
    top.plot(x, data["truth"], "k", lw=1, label="true process")
    top.plot(x, data["measured"], ".", color="0.35", ms=3, label="data")
    top.plot(x, process["mean"], "C0", lw=1.2, label="posterior mean")
    top.plot(x, smooth, "C1--", lw=1.2, label="without the remainder")
    top.legend(ncols=5, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    top.set_ylabel("Y")
    bottom.hist(knots[~np.isnan(knots)], np.linspace(-9, 522, 107), density=True, color="C1")
    bottom.set(xlabel="location", ylabel="knots", yticks=[], xlim=(-9, 522))
    figure.savefig(path, dpi=110)
