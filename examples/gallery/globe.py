"""The whole globe

Weather stations cover the world unevenly, and you want one map of the month's temperature anomaly. Longitudes
and latitudes that spread this far are modelled on the sphere, with nothing to set. The map has no seam at 180°
and no pinch at the poles, and its sd shows where stations are lacking.

Picture: World maps of the stations, the true and the mapped anomaly, and an sd that is largest far from stations
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import xspatialmcmc as xsm

# %% Made-up data: random waves through the Earth, and crowded and empty regions
rng = np.random.default_rng(3)
waves, phases = rng.standard_t(3, (3, 300)) * 2.5, rng.uniform(0, 2 * np.pi, 300)


def anomaly(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    place = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return 0.6 + 0.1 * np.cos(place @ waves + phases).sum(axis=-1)


regions = np.array([(-98, 42), (15, 50), (110, 35), (135, -25), (-58, -15), (25, 0)]).repeat(130, axis=0)
islands = np.column_stack([rng.uniform(-180, 180, 220), np.degrees(np.arcsin(rng.uniform(-1, 1, 220)))])
lon, lat = np.vstack([regions + rng.normal(0, (14, 9), regions.shape), islands]).T
stations = pd.DataFrame({"lon": lon, "lat": lat, "anomaly": anomaly(lon, lat) + rng.normal(0, 0.2, 1000)})
stations.round(2).to_csv("stations.csv", index=False)

# %% The analysis
ds = xsm.read_points("stations.csv")  # lon, lat, anomaly
fit = ds.nsgp.fit("anomaly", seed=1)

world = xsm.make_grid((-180, -90, 180, 90), resolution=2, crs=4326)
mapped = fit.nsgp.map(world).compute()
mapped.nsgp.to_geotiff("anomaly.tif", overwrite=True)

# %% The picture
figure, axes = plt.subplots(
    2, 2, figsize=(10, 5.4), subplot_kw={"projection": "mollweide"}, layout="constrained"
)
cells, sites = (np.radians(world["x"]), np.radians(world["y"])), np.radians([lon, lat])
scale = {"cmap": "RdBu_r", "vmin": -4, "vmax": 4}
axes[0, 0].scatter(*sites, c=ds["anomaly"], s=12, edgecolors="0.4", linewidths=0.2, **scale)
image = axes[0, 1].pcolormesh(*cells, mapped["mean"], **scale)
figure.colorbar(image, ax=axes[0], label="anomaly (°C)", extend="both", shrink=0.85)
axes[1, 0].pcolormesh(*cells, anomaly(*np.meshgrid(world["x"], world["y"])), **scale)
image = axes[1, 1].pcolormesh(*cells, mapped["sd"], cmap="magma", vmin=0)
figure.colorbar(image, ax=axes[1], label="sd (°C)", shrink=0.85)
for ax, title in zip(axes.flat, ["1,000 stations", "Mapped", "True", "Uncertainty"], strict=True):
    ax.set(title=title, xticklabels=[])
    ax.set_latitude_grid(30)
    ax.set_longitude_grid(60)
    ax.set_xticklabels([])
    ax.grid(color="0.5", linewidth=0.3)
figure.savefig("globe.png", bbox_inches="tight")
