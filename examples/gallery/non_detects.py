"""A lab sheet with non-detects

The laboratory reports arsenic in many of your wells as `<0.5`, or as `<2` where it used an older method.
`read_points` keeps each such cell as a limit, and the fit uses just what is known: the value lies below it.
Putting in half the limit instead flattens the clean areas, and makes them look worse than they are.
[Counts, presence, zeros and limits](../../docs/families.md) has the other ways to mark them.

Picture: True arsenic, a map from the limits that finds the clean areas, and one from half the limit that misses them
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from scipy.ndimage import gaussian_filter

import xspatialmcmc as xsm

# %% Made-up data: 600 wells
rng = np.random.default_rng(4)
area = xsm.make_grid((400_000, 2_600_000, 430_000, 2_630_000), 250, crs=32646)
x, y = np.meshgrid(area["x"], area["y"])
patches = sum(size**1.5 * gaussian_filter(rng.normal(size=x.shape), size) for size in (2, 5, 10))
true_arsenic = np.exp(0.3 + 1.7 * (patches - patches.mean()) / patches.std())

cells = rng.choice(x.size, 600, replace=False)
values, limits = true_arsenic.flat[cells] * rng.lognormal(0, 0.25, 600), rng.choice([0.5, 2], 600)
reported = [f"<{low:g}" if value < low else f"{value:.2f}" for value, low in zip(values, limits, strict=True)]
sheet = pd.DataFrame({"easting": x.flat[cells], "northing": y.flat[cells], "arsenic": reported})
sheet.to_csv("wells.csv", index=False)
print(sheet.head().to_string(index=False))

# %% The analysis
ds = xsm.read_points("wells.csv", crs=32646)  # "<0.5" becomes 0.5, marked in arsenic_censored
fit = ds.nsgp.fit("arsenic", transform="log", seed=1)

grid = xsm.make_grid(ds, resolution=250)
mapped = fit.nsgp.map(grid, quantiles=[0.5], exceed=[10]).compute()
mapped.nsgp.to_geotiff("arsenic.tif", overwrite=True)

# %% The picture, and the comparison with half the limit
below = ds["arsenic_censored"] != 0
halved = ds.assign(half=ds["arsenic"].where(~below, ds["arsenic"] / 2)).nsgp.fit(
    "half", transform="log", seed=1
)
panels = {
    "True, and the wells": true_arsenic,
    "Median map from the limits": mapped["q50"].reindex_like(area).values,
    "From half the limit": halved.nsgp.map(area, quantiles=[0.5])["q50"].values,
}
print(f"\n{float(below.mean()):.0%} of the wells are non-detects. Median where the truth is below 0.5 µg/L:")
figure, axes = plt.subplots(1, 3, figsize=(10, 4.4), sharex=True, sharey=True, layout="constrained")
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    image = ax.pcolormesh(x / 1000, y / 1000, values, norm=LogNorm(0.05, 50))
    ax.set(title=title, aspect=1, xlabel="easting (km)")
    print(f"  {title.split(',')[0]}: {np.nanmedian(values[true_arsenic < 0.5]):.2f} µg/L")
for chosen, style, label in [(~below, "k.", "measured"), (below, "w.", "non-detect")]:
    axes[0].plot(ds["x"][chosen] / 1000, ds["y"][chosen] / 1000, style, markersize=3, label=label)
axes[0].set_ylabel("northing (km)")
figure.legend(loc="lower left", facecolor="0.7", markerscale=3)
figure.colorbar(
    image,
    ax=axes,
    location="bottom",
    label="arsenic (µg/L)",
    format="%g",
    extend="both",
    shrink=0.6,
    aspect=30,
)
figure.savefig("non_detects.png", bbox_inches="tight")
