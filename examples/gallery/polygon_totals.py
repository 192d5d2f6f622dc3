"""A total over polygons, with its interval

You have soil carbon in tonnes per hectare at 500 cores, and must report the stock of each farm. Errors in
neighbouring cells go together, so a map's sd cannot be added up. Simulate whole fields instead, and total each
one over the polygons: the spread of those totals is the interval.

Picture: A map of soil carbon with six farms outlined, and each farm's stock with its 95% interval and its true value
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely
from scipy.ndimage import gaussian_filter

import xspatialmcmc as xsm

# %% Made-up data: six farms
rng = np.random.default_rng(8)
land = xsm.make_grid((600_000, 5_800_000, 604_000, 5_803_000), 40, crs=32632)
x, y = np.meshgrid(land["x"], land["y"])
patches = sum(size**1.3 * gaussian_filter(rng.normal(size=x.shape), size) for size in (1.5, 4, 10))
true_carbon = 70 * np.exp(0.35 * patches / patches.std())

cells = rng.choice(x.size, 500, replace=False)
carbon = true_carbon.flat[cells] * rng.lognormal(0, 0.15, 500)
sites = gpd.points_from_xy(x.flat[cells], y.flat[cells], crs=32632)
gpd.GeoDataFrame({"carbon": carbon}, geometry=sites).to_file("cores.gpkg")
estate = shapely.MultiPoint(sites[:40]).convex_hull.buffer(-75)
parcels = gpd.GeoSeries(sites[:6]).voronoi_polygons(extend_to=estate).intersection(estate)
gpd.GeoDataFrame({"farm": list("ABCDEF")}, geometry=parcels).to_file("farms.gpkg")

# %% The analysis
ds, farms = xsm.read_points("cores.gpkg"), gpd.read_file("farms.gpkg").set_index("farm")
fit = ds.nsgp.fit("carbon", transform="log", seed=1)

grid = xsm.make_grid(ds, resolution=40)
fields = fit.isel(draw=slice(None, None, 5)).nsgp.predict(grid).compute()
tonnes = fields.nsgp.zonal(farms, total=True) / 10_000  # t/ha times m², and a hectare is 10,000 m²

stock = tonnes.quantile([0.025, 0.5, 0.975], ("chain", "draw")).T.to_pandas()
low, middle, high = tonnes.sum("zone").quantile([0.025, 0.5, 0.975]).values  # add up first
print(stock.round(-2).astype(int))
print(f"All farms: {middle:,.0f} t, with a 95% interval of {low:,.0f} to {high:,.0f} t.")

# %% The picture, and a check against the truth
true_stock = [true_carbon[shapely.contains_xy(farm, x, y)].sum() * 0.16 for farm in farms.geometry]
print(f"The truth: {sum(true_stock):,.0f} t.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), width_ratios=(3, 2), layout="constrained")
fields.rename("carbon").assign_attrs(long_name="carbon", units="t/ha").nsgp.plot.mean(
    left, cmap="YlOrBr", vmin=30, vmax=170
)
for name, farm in farms.geometry.items():
    left.plot(*farm.exterior.xy, "k", linewidth=1)
    left.text(*farm.centroid.coords[0], name, ha="center", va="center", size="large", weight="bold")
right.barh(stock.index, stock[0.5], color="wheat")
right.hlines(stock.index, stock[0.025], stock[0.975], "k", label="95% interval")
right.plot(true_stock, stock.index, "|", color="red", markersize=14, label="true")
right.set(title="Each farm's stock", xlabel="carbon (t)")
right.invert_yaxis()
right.legend()
figure.savefig("polygon_totals.png", bbox_inches="tight")
