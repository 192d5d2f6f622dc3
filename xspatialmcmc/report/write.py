"""Put a report together, and write it."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from ..analysis.effects import effects
from ..analysis.findings import of_widening
from ..analysis.printout import describe
from ..analysis.verdict import verdict
from ..errors import InputError
from ..io.files import check_target, replacing
from ..plots.page import write_page
from ..results.read_fit import read_tree
from . import facts, pictures
from .checks import Checks
from .formats import check_report_name
from .view import View, view_at


def _as_html(fit: xr.DataTree, view: View) -> str:
    fitted = read_tree(fit)
    data = fitted.data
    description = describe(fit)
    checks = Checks.of_map(fitted)
    single_rows = Checks.of_single_rows(fit, data)
    partial_effects = effects(fit) if data.rows.columns.covariates else None
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        target=data.rows.columns.target,
        lead=facts.lead(data),
        view=view,
        maps=pictures.of_map(view, data.rows),
        series=pictures.of_series(fit, data) if data.rows.columns.time else None,
        data_pictures=pictures.of_data(data),
        data_facts=facts.of_data(fit, data),
        findings=description.findings,
        effects=facts.effects(fit, data, partial_effects),
        effect_picture=pictures.of_effects(partial_effects),
        novelty=facts.of_novelty(view),
        novelty_pictures=pictures.of_novelty(view),
        estimates=description.estimates,
        scale=facts.scale(data),
        checks=checks,
        single_rows=single_rows,
        is_refitted=bool(fitted.held_out),
        widening=of_widening(fitted),
        check_pictures=pictures.of_checks(checks, single_rows),
        warnings=facts.warnings_of(fit, view),
        has_all_warnings="warnings" in fit.attrs,
        verdict=verdict(fit),
        settings=description.settings | facts.further_settings(fit, data),
        versions=facts.versions(fit),
    )


def write_report(path: Path, fit: xr.DataTree, view: View, overwrite: bool) -> None:
    if path.suffix.lower() != ".html":
        date, first = next(iter(view.panels.items()))
        shown = ", ".join(filter(None, [date, "at the data's points" * view.is_at_data]))
        return write_page(path, fit, first["mean"], first["sd"], shown, overwrite, view.spell)
    page = _as_html(fit, view)
    with replacing(path, overwrite) as written:
        written.write_text(page, "utf-8", errors="replace")


def report(
    fit: xr.DataTree, path: str | os.PathLike[str], where: Any = None, *, overwrite: bool = False
) -> Path:
    """Write a report to hand on: the map, the data, the findings, checks, warnings and settings.

    Parameters
    ----------
    path : path-like
        With ".html", one self-contained page that needs no network. With ".png", ".pdf" or ".svg", one sheet of maps
        and diagnostics.
    where : Dataset, DataArray, GeoDataFrame or GeoBox, optional
        A grid or points, as for `map`. Only as many cells and dates are computed as the pictures show. The default is a
        grid over the data or, for a fit with covariates, the data's own points.
    overwrite : bool
        Replace the file if it exists.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> fit.nsgp.report("zinc.html", grid).name
    'zinc.html'
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"The report needs a file's name first, such as 'report.html', not a {type(path).__name__}."
        )
    path = Path(path).expanduser()
    check_report_name(path)
    check_target(path, overwrite)
    write_report(path, fit, view_at(fit, where), overwrite)
    return path
