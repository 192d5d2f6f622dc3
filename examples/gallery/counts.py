"""Counts with unequal effort

A longline survey counts fish on sets of 100 to 1,500 hooks, so a large catch may only mean many hooks. Name the
effort as the exposure, and the map is of the catch per hook. The negative binomial allows for fish that come in
schools. Cases per head of population, or birds per hour, go [the same way](../../docs/families.md).

Picture: Noisy catch rates at the sets, beside the mapped and the true catch rate, which show the same fishing grounds
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from scipy.ndimage import gaussian_filter

import xspatialmcmc as xsm

# %% Made-up data: 700 sets on a bank
rng = np.random.default_rng(5)
bank = xsm.make_grid((-46, 46.5, -44, 48), 0.0125, crs=4326)
lon, lat = np.meshgrid(bank["x"], bank["y"])
patches = sum(size**1.5 * gaussian_filter(rng.normal(size=lon.shape), size) for size in (3, 10))
true_rate = 0.008 * np.exp((patches - patches.mean()) / patches.std())

cells, hooks = rng.choice(lon.size, 700, replace=False), 100 * rng.integers(1, 16, 700)
fish = rng.poisson(hooks * true_rate.flat[cells] * rng.gamma(4, 1 / 4, 700))
sets = pd.DataFrame({"lon": lon.flat[cells], "lat": lat.flat[cells], "hooks": hooks, "fish": fish})
sets.round(4).to_csv("sets.csv", index=False)

# %% The analysis
ds = xsm.read_points("sets.csv")  # lon, lat, hooks, fish
fit = ds.nsgp.fit("fish", family=xsm.NegativeBinomial(exposure="hooks"), seed=1)

grid = xsm.make_grid(ds, resolution=0.0125)
per_1000_hooks = 1000 * fit.nsgp.map(grid)["mean"].compute()

# %% The picture
figure, axes = plt.subplots(1, 3, figsize=(10, 4.8), sharex=True, sharey=True, layout="constrained")
scale = {"cmap": "YlGnBu", "norm": PowerNorm(0.5, 0, 60)}
axes[0].scatter(
    ds["x"], ds["y"], c=1000 * fish / hooks, s=hooks / 40, edgecolors="0.5", linewidths=0.2, **scale
)
axes[1].pcolormesh(grid["x"], grid["y"], per_1000_hooks, **scale)
image = axes[2].pcolormesh(lon, lat, 1000 * true_rate, **scale)
for ax, title in zip(axes, ["The sets, sized by their hooks", "Mapped", "True"], strict=True):
    ax.set(title=title, aspect=1.47, xlabel="longitude (°)", xlim=(-46, -44), ylim=(46.5, 48))
    ax.set(xticks=[-45.5, -45, -44.5], yticks=[46.5, 47, 47.5, 48])
axes[0].set_ylabel("latitude (°)")
bar = {"location": "bottom", "ticks": [0, 2, 5, 10, 20, 40, 60], "shrink": 0.6, "aspect": 30}
figure.colorbar(image, ax=axes, label="fish per 1,000 hooks", extend="max", **bar)
figure.savefig("counts.png", bbox_inches="tight")
