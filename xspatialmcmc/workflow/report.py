"""What `fit` tells the user."""

import warnings
from typing import Any

import xarray as xr

from .model import Model


def _describe_parameters(model: Model) -> str:
    fields = model.fields
    center = fields.natural(model.data.points[:1], fields.prior_mean)
    kinds = {"sd": fields.fields[0], "smoothness": fields.fields[1], "range": fields.fields[2]}
    values = {
        name: " × ".join(dict.fromkeys(f"{value:.3g}" for value in center[name].ravel())) for name in kinds
    }
    return ", ".join(
        f"{name} {'around' if field.sd or field.tau else 'fixed at'} {values[name]}"
        for name, field in kinds.items()
    )


def describe_settings(model: Model, attrs: dict[str, Any]) -> str:
    data, fields, noise = model.data, model.fields, model.noise
    columns = data.rows.columns
    noise_kind = (
        "sampled, prior around"
        if noise.sd
        else f"{columns.noise}, on average"
        if columns.noise
        else "fixed at"
    )
    lines = {
        "data": f"{len(data.points):,} rows in {', '.join(columns.axes)}; {data.rows.left_out:,} left out",
        "lengths": data.frame.unit + (", on a local projection" if data.frame.local_crs else ""),
        "transform": attrs["transform"],
        "trend": " + ".join(data.term_labels),
        "Matérn": _describe_parameters(model),
        "varying on": f"{len(fields.centers)} basis functions of width {fields.width:.4g}"
        if len(fields.centers)
        else "nothing (stationary)",
        "noise variance": f"{noise_kind} {noise.median:.3g}",
        "knots": attrs["knots"],
        "remainder": f"taper of length {model.taper_length:.4g}, {attrs['entries_per_row']:.0f} entries a row, "
        f"{attrs['cholesky']} Cholesky",
        "sampler": f"{attrs['sampler']}, {attrs['chains']} chains of {attrs['tune']} warm-up and "
        f"{attrs['draws']} × {attrs['thin']} iterations, seed {attrs['seed']}",
    }
    return "\n".join([f"Fitting {columns.target}", *(f"  {name:<15}{text}" for name, text in lines.items())])


def warn_of_trouble(tree: xr.DataTree) -> None:
    failures = tree["sample_stats"]["numerical_rejections"]
    iterations = failures.size * tree.attrs["thin"]
    if int(failures.sum()) > 0.05 * iterations + 2:
        warnings.warn(
            f"{int(failures.sum())} proposals in {iterations} iterations were rejected as numerically singular, "
            "which cuts off part of the posterior. Use fewer fixed knots, or a larger noise variance.",
            stacklevel=4,
        )
