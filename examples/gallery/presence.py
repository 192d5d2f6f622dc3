"""Where a species is present

Each of 800 plots records whether a plant was found, as 1 or 0. The binomial family turns those into a map of
the probability of finding it. Elevation explains much of that, and the spatial field picks up the slopes that
suit the plant but lack it. For cases out of a number examined, give [the trials](../../docs/families.md) too.

Picture: Plots with and without the plant on shaded terrain, beside the mapped and the true probability of presence
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import cbook
from scipy.ndimage import gaussian_filter
from scipy.special import expit

import xspatialmcmc as xsm

# %% Made-up data: an upland plant on real terrain
rng = np.random.default_rng(6)
with cbook.get_sample_data("jacksboro_fault_dem.npz") as dem:
    height = dem["elevation"][:320:2, :320:2].astype(float)
land = xsm.make_grid((730_000, 4_040_000, 754_000, 4_064_000), 150, crs=32616)
land.assign(height=(("y", "x"), height)).nsgp.to_geotiff("elevation.tif", overwrite=True)
x, y = np.meshgrid(land["x"], land["y"])
patches = gaussian_filter(rng.normal(size=x.shape), 12)
true_chance = expit((height - 620) / 90 + 1.5 * (patches - patches.mean()) / patches.std())

cells = rng.choice(x.size, 800, replace=False)
plots = pd.DataFrame({"x": x.flat[cells], "y": y.flat[cells]})
plots.assign(found=rng.binomial(1, true_chance.flat[cells])).to_csv("plots.csv", index=False)

# %% The analysis
rasters = {"elevation": "elevation.tif"}
ds = xsm.sample_rasters(xsm.read_points("plots.csv", crs=32616), rasters)
fit = ds.nsgp.fit("found", family="binomial", covariates=["elevation"], seed=1)

grid = xsm.sample_rasters(xsm.make_grid(ds, resolution=150), rasters)
chance = fit.nsgp.map(grid)["mean"].compute()

# %% The picture
figure, axes = plt.subplots(1, 3, figsize=(10, 4.4), sharex=True, sharey=True, layout="constrained")
image = axes[0].pcolormesh(x / 1000, y / 1000, height, cmap="Greys", alpha=0.7)
figure.colorbar(image, location="bottom", label="elevation (m)")
for value, colour, label in [(0, "white", "absent"), (1, "limegreen", "found")]:
    chosen = plots[ds["found"].values == value] / 1000
    axes[0].scatter(chosen.x, chosen.y, c=colour, s=9, edgecolors="k", linewidths=0.3, label=label)
axes[0].legend(loc="upper right", fontsize="small", markerscale=2)
scale = {"cmap": "YlGn", "vmin": 0, "vmax": 1}
axes[1].pcolormesh(grid["x"] / 1000, grid["y"] / 1000, chance, **scale)
image = axes[2].pcolormesh(x / 1000, y / 1000, true_chance, **scale)
figure.colorbar(image, ax=axes[1:], location="bottom", label="probability of presence", aspect=40)
for ax, title in zip(axes, ["The plots", "Mapped", "True"], strict=True):
    ax.set(title=title, aspect=1, xlabel="easting (km)", xlim=(730, 754), ylim=(4040, 4064))
axes[0].set_ylabel("northing (km)")
figure.savefig("presence.png", bbox_inches="tight")
