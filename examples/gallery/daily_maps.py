"""Daily maps from dated stations

Sixty stations report fine dust for three weeks, with days missing. Name the column of dates, and one fit gives
[a map for every day](../../docs/time.md), each of which also learns from the days around it. The same fit
bridges the week in which one station was down.

Picture: Four daily maps of a dust episode, and one station's series, whose interval widens while it was down
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter
from scipy.ndimage import gaussian_filter

import xspatialmcmc as xsm

# %% Made-up data: a winter episode
rng = np.random.default_rng(7)
days = pd.date_range("2024-01-08", periods=21)
weather = sum(size * gaussian_filter(rng.normal(size=(21, 100, 100)), (1, size, size)) for size in (8, 20))
episode = 0.9 * np.exp(-(((np.arange(21) - 10) / 3.5) ** 2))
true_dust = np.exp(2.5 + episode[:, None, None] + 0.3 * weather / weather.std())

row, column = np.vstack([(50, 50), rng.integers(0, 100, (59, 2))]).T
day, station = np.indices((21, 60)).reshape(2, -1)
table = pd.DataFrame({"date": days[day], "x": 4e5 + 2e3 * column[station], "y": 55e5 + 2e3 * row[station]})
table["pm25"] = (true_dust[day, row[station], column[station]] * rng.lognormal(0, 0.08, day.size)).round(1)
down = np.where(station == 0, (day >= 7) & (day < 14), rng.random(day.size) < 0.1)
table[~down].to_csv("stations.csv", index=False)

# %% The analysis
ds = xsm.read_points("stations.csv", crs=32633, date_order="ymd")  # date, x, y, pm25
fit = ds.nsgp.fit("pm25", time="date", transform="log", seed=1)

grid = xsm.make_grid(ds, resolution=4000, time=["2024-01-14", "2024-01-16", "2024-01-18", "2024-01-21"])
mapped = fit.nsgp.map(grid).compute()
mapped.nsgp.to_geotiff("pm25.tif", overwrite=True)  # bands such as "mean 2024-01-14"

# %% The picture
figure, axes = plt.subplot_mosaic("abcd;ssss", figsize=(10, 5.8), layout="constrained")
maps = [axes[key] for key in "abcd"]
for ax, field in zip(maps, mapped["mean"], strict=True):
    image = ax.pcolormesh(grid["x"] / 1000, grid["y"] / 1000, field, cmap="YlOrBr", vmin=0, vmax=55)
    ax.plot(ds["x"] / 1000, ds["y"] / 1000, "k.", markersize=1.5)
    ax.plot(500, 5600, "o", markerfacecolor="none")
    ax.set(title=str(field["time"].values)[:10], aspect=1, xlabel="easting (km)", ylabel="northing (km)")
    ax.label_outer(remove_inner_ticks=False)
    ax.set_xlabel("easting (km)")
    ax.tick_params(labelbottom=True)
figure.colorbar(image, ax=maps, label="PM2.5 (µg/m³)", extend="max", pad=0.02)
ax = fit.nsgp.plot.series((500_000, 5_600_000), ax=axes["s"])
ax.plot(days, true_dust[:, 50, 50], "k--", linewidth=0.8, label="true")
ax.set(title="The circled station", ylabel="PM2.5 (µg/m³)", xlabel=None)
ax.xaxis.set_major_formatter(DateFormatter("%d %b"))
ax.legend(frameon=False)
figure.savefig("daily_maps.png", bbox_inches="tight")
