"""Many covariates

You have clay at 700 soil samples and a stack of twelve rasters, and you do not know which of them matter, or how.
`effects="auto"` tries slopes, curves and trees, and keeps the form that predicts held-out blocks best. The fit then
says which covariates it used, and where the map rests on conditions that no sample has seen.
[Covariates](../../docs/covariates.md) explains the forms.

Picture: Mapped clay, the novelty of the covariates, which is high on the unsampled summits, and the effect of wetness
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import xspatialmcmc as xsm

# %% Made-up data: hills, of which the highest were not sampled
rng = np.random.default_rng(3)
land = xsm.make_grid((500_000, 5_650_000, 503_000, 5_653_000), 25, crs=32632)


def layer(size):
    values = gaussian_filter(rng.normal(size=(120, 120)), size)
    return ("y", "x"), (values - values.mean()) / values.std()


land = land.assign(height=layer(10), wetness=layer(3), **{f"band{k}": layer(k) for k in range(1, 11)})
names = list(land)
clay = 25 + 7 * np.tanh(2 * land["wetness"]) - 3 * land["height"] + 2 * layer(8)[1]
cells = land.assign(clay=clay).to_dataframe().reset_index()
samples = cells[cells["height"] < 1].sample(700, random_state=1)
samples["clay"] += rng.normal(0, 1.5, 700)
samples[["x", "y", "clay", *names]].to_csv("samples.csv", index=False)

# %% The analysis
ds = xsm.read_points("samples.csv", crs=32632)
fit = ds.nsgp.fit("clay", covariates=names, effects="auto", seed=1)

mapped = fit.nsgp.map(land).assign(novelty=fit.nsgp.novelty(land)).compute()
mapped.nsgp.to_geotiff("clay.tif", overwrite=True)
effects = fit.nsgp.effects()
print(effects["importance"].to_pandas().round(2).head(4))

# %% The picture
figure, axes = plt.subplots(1, 3, figsize=(10, 4.2), layout="constrained")
km = (land["x"] - 500_000) / 1000, (land["y"] - 5_650_000) / 1000
image = axes[0].pcolormesh(*km, mapped["mean"])
axes[0].set(title="Mapped clay", ylabel="north (km)")
figure.colorbar(image, location="bottom", label="clay (%)")
image = axes[1].pcolormesh(*km, mapped["novelty"], cmap="RdBu_r", vmin=0, vmax=2)
axes[1].set(title="Novelty of the covariates")
figure.colorbar(image, location="bottom", label="above 1, unlike the samples", extend="max")
plt.setp(axes[:2], aspect=1, xlabel="east (km)", xticks=range(4), yticks=range(4))
wet = effects.sel(covariate="wetness")
axes[2].fill_between(wet["value"], wet["q2.5"], wet["q97.5"], alpha=0.3, label="95% interval")
truth = 7 * (np.tanh(2 * wet["value"]) - np.tanh(2 * samples["wetness"]).mean())
axes[2].plot(wet["value"], truth, "k--", label="truth")
axes[2].set(title="The effect of wetness", xlabel="wetness", ylabel="clay (%)")
axes[2].legend()
figure.savefig("many_covariates.png", bbox_inches="tight")
