"""Soil metals with covariates

You have zinc at 600 soil samples, and rasters of two things that explain some of it: the distance to the river
and the land use. `sample_rasters` adds them to the samples and to the grid, and the fit maps what they leave
unexplained. The GeoTIFF holds the mean, its uncertainty, and the chance of exceeding a limit.
[Covariates](../../docs/covariates.md) says more.

Picture: True and mapped zinc, both highest along a winding river, and the probability of more than 400 mg/kg
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.colors import LogNorm
from scipy.ndimage import gaussian_filter

import xspatialmcmc as xsm

# %% Made-up data: a flood plain
rng = np.random.default_rng(1)
land = xsm.make_grid((500_000, 5_650_000, 503_000, 5_653_000), 20, crs=32632)
x, y = np.meshgrid(land["x"], land["y"])
along = np.linspace(0, 3000, 200)
river = shapely.linestrings(501_300 + 450 * np.sin(along / 330) + along / 8, 5_650_000 + along)
distance = shapely.distance(river, shapely.points(x, y))
use = rng.choice([1, 2, 3], (10, 6)).repeat(15, 0).repeat(25, 1)  # arable, pasture, wood
patches = sum(size * gaussian_filter(rng.normal(size=x.shape), size) for size in (2, 5, 12))
true_zinc = np.exp(6.9 - 0.06 * np.sqrt(distance) - 0.2 * (use - 1) + 0.6 * patches)

for name, values in {"river": np.sqrt(distance), "use": use}.items():
    land.assign(band=(("y", "x"), values)).nsgp.to_geotiff(f"{name}.tif", overwrite=True)
cells = rng.choice(x.size, 600, replace=False)
zinc = true_zinc.flat[cells] * rng.lognormal(0, 0.12, 600)
sites = gpd.points_from_xy(x.flat[cells], y.flat[cells], crs=32632)
gpd.GeoDataFrame({"zinc": zinc}, geometry=sites).to_file("soil.gpkg")

# %% The analysis
rasters = {"river": "river.tif", "use": "use.tif"}  # the root of the distance, and codes of land use
ds = xsm.sample_rasters(xsm.read_points("soil.gpkg"), rasters)
fit = ds.nsgp.fit("zinc", covariates=["river"], categorical=["use"], transform="log", seed=1)

grid = xsm.sample_rasters(xsm.make_grid(ds, resolution=20), rasters)
mapped = fit.nsgp.map(grid, exceed=[400]).compute()
mapped.nsgp.to_geotiff("zinc.tif", overwrite=True)

effects = fit["posterior"]["beta"].quantile([0.025, 0.5, 0.975], ("chain", "draw"))
print("Effects on log zinc:", effects.T.to_pandas().round(3), sep="\n")

# %% The picture
figure, axes = plt.subplots(1, 3, figsize=(10, 4.4), sharex=True, sharey=True, layout="constrained")
km = (land["x"] - 500_000) / 1000, (land["y"] - 5_650_000) / 1000
mapped, scale = mapped.reindex_like(land), LogNorm(50, 1200)
axes[0].pcolormesh(*km, true_zinc, norm=scale)
axes[0].set(title="True zinc, and the samples", ylabel="north (km)")
axes[0].plot((ds["x"] - 500_000) / 1000, (ds["y"] - 5_650_000) / 1000, "k.", markersize=2)
image = axes[1].pcolormesh(*km, mapped["mean"], norm=scale)
axes[1].set(title="Mapped zinc")
bar = {"location": "bottom", "ticks": [50, 100, 200, 400, 800], "format": "%d", "extend": "both"}
figure.colorbar(image, ax=axes[:2], label="zinc (mg/kg)", aspect=40, **bar).minorticks_off()
image = axes[2].pcolormesh(*km, mapped["p_above_400"], cmap="Reds", vmin=0, vmax=1)
axes[2].set(title="Above 400 mg/kg")
figure.colorbar(image, location="bottom", label="probability")
plt.setp(axes, aspect=1, xlabel="east (km)", xticks=range(4), yticks=range(4))
figure.savefig("soil_metals.png", bbox_inches="tight")
