"""A satellite scene with cloud gaps

Clouds hide a third of a scene of land surface temperature. A raster is fitted as it stands: each clear pixel is
a measurement, and the same raster serves as the grid to map. The sd shows how far into each cloud the filled
values can be trusted.

Picture: A temperature scene with cloud gaps, the filled scene, the true one, and an sd that grows inside each gap
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import cbook
from scipy.ndimage import gaussian_filter

import xspatialmcmc as xsm

# %% Made-up data: temperatures that follow real terrain
rng = np.random.default_rng(2)
with cbook.get_sample_data("jacksboro_fault_dem.npz") as dem:
    height = dem["elevation"][:300:3, :390:3]
truth = xsm.make_grid((730_000, 4_040_000, 762_500, 4_065_000), 250, crs=32616)
truth["lst"] = ("y", "x"), 36 - 0.012 * height + rng.normal(0, 0.15, height.shape)
clouds = sum(size**1.5 * gaussian_filter(rng.normal(size=height.shape), size) for size in (1, 4))
truth["lst"].where(clouds < np.quantile(clouds, 2 / 3)).rio.to_raster("scene.tif")

# %% The analysis
scene = xr.open_dataarray("scene.tif").squeeze("band", drop=True).to_dataset(name="lst")
fit = scene.nsgp.fit("lst", seed=1)

# What the sensor would have seen. keep_dims lines the map up with the scene, whatever its axes are called.
mapped = fit.nsgp.map(scene, component="observation", keep_dims=True).compute()
filled = scene["lst"].fillna(mapped["mean"])
filled.rio.to_raster("filled.tif")

# %% The picture, and a check against the truth
hidden = scene["lst"].isnull()
error = (filled - truth["lst"]).values[hidden]
inside = ((mapped["q2.5"] < truth["lst"]) & (truth["lst"] < mapped["q97.5"])).values[hidden]
print(f"{error.size:,} pixels filled, with an rms error of {np.sqrt(np.mean(error**2)):.2f} °C.")
print(f"The 95% intervals hold {inside.mean():.0%} of the true values.")

figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharex=True, sharey=True, layout="constrained")
km = scene["x"] / 1000, scene["y"] / 1000
panels = {"With clouds": scene["lst"], "Filled": filled, "True": truth["lst"]}
for ax, (title, values) in zip(axes.flat, panels.items(), strict=False):
    image = ax.pcolormesh(*km, values, cmap="inferno", vmin=24, vmax=33)
    ax.set_title(title)
figure.colorbar(image, ax=axes[0], label="temperature (°C)", extend="both")
image = axes[1, 1].pcolormesh(*km, mapped["sd"].where(hidden), cmap="viridis", vmin=0)
axes[1, 1].set_title("Uncertainty of the filled pixels")
figure.colorbar(image, ax=axes[1], label="sd (°C)")
for ax in axes.flat:
    ax.set(aspect=1, xlabel="easting (km)", ylabel="northing (km)")
    ax.label_outer()
figure.savefig("cloud_gaps.png", bbox_inches="tight")
