"""The model of Katzfuss (2013)

A taper, here as short as the paper's, selects [the paper's own model](../../docs/paper-model.md): a predictive
process whose knots are random in number and place, plus a tapered remainder, sampled by reversible-jump MCMC.
This transect is calm at one end and rough at the other, and the knots gather where it is rough. Use the taper
to follow the paper, and [the default](../../docs/model.md) for quicker maps.

Picture: A transect with its posterior mean and 95% band, its local range, and where the knots lie
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xspatialmcmc as xsm

# %% Made-up data: a transect with two gaps
rng = np.random.default_rng(10)
x = np.arange(512.0)
truth = 1 + np.sin(2 * np.pi * (x / 230) ** 2) * (1 - x / 1500)
seen = (rng.random(512) < 0.5) & (abs(x - 130) > 20) & (abs(x - 390) > 12)
values = truth[seen] + rng.normal(0, 0.1, seen.sum())
ds = xr.Dataset({"value": ("point", values)}, {"x": ("point", x[seen])})

# %% The analysis
fit = ds.nsgp.fit("value", remainder=xsm.Taper(6.5), tune=200, draws=600, seed=1)  # the knots are random
mapped = fit.nsgp.map(xr.Dataset(coords={"x": x})).compute()

knots = fit["posterior"]["n_knots"].quantile([0.025, 0.5, 0.975]).values
print("Knots: {1:.0f}, with a 95% interval of {0:.0f} to {2:.0f}.".format(*knots))

# %% The picture
figure, axes = plt.subplots(3, figsize=(10, 7), sharex=True, height_ratios=(2, 1, 1), layout="constrained")
axes[0].fill_between(x, mapped["q2.5"], mapped["q97.5"], alpha=0.3, linewidth=0, label="95% interval")
axes[0].plot(x, mapped["mean"], label="posterior mean")
axes[0].plot(x, truth, "k--", linewidth=0.8, label="true")
axes[0].plot(ds["x"], ds["value"], "k.", markersize=3, label="data")
axes[0].set(title="The field", ylabel="value")
axes[0].legend(loc="lower left", frameon=False)
fit.nsgp.plot.parameter("range", axes[1])
fit.nsgp.plot.knots(axes[2])
for ax in axes:
    ax.label_outer()
figure.savefig("paper_model.png", bbox_inches="tight")
