"""The options of the command `xspatialmcmc`. The rest is imported only to run, so that help appears at once."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import click

from .._numerics.memory import require_memory
from ..errors import InputError, NumericalError, WorkerError
from .file_options import FILE_OPTIONS
from .wording import with_flags

_Decorator = Callable[[Any], Any]
_RESIDENT_LIBRARIES, _RESERVED_LIBRARIES = 200e6, 700e6  # bytes, beyond those that are loaded already
_PATH = click.Path(path_type=Path)


def _together(*decorators: _Decorator) -> _Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _choice(name: str, *choices: str, help: str) -> _Decorator:
    return click.option(name, type=click.Choice(choices), default=choices[0], help=help)


_DATA = _together(click.argument("points", type=_PATH), click.argument("target"), *FILE_OPTIONS.values())
_COVARIATE = click.option(
    "--covariate",
    metavar="NAME=RASTER",
    multiple=True,
    help="A raster in any CRS, with one band or many; a folder of rasters; or for fitting a column. Repeatable.",
)
_MODEL = _together(
    _COVARIATE,
    click.option(
        "--categorical", metavar="NAME=RASTER", multiple=True, help="The same, for values that name classes."
    ),
    _choice(
        "--effects",
        "linear",
        "smooth",
        "forest",
        "auto",
        help="How covariates act. With auto, the form that predicts held-out rows best.",
    ),
    click.option("--time", metavar="COLUMN", help="The dates, for a map of each."),
    click.option("--group", help="A column that names each row's hole, track or station, for the checks."),
    click.option("--period", help="A cycle for the trend: year, month, week, day, or its length."),
    _choice(
        "--family",
        "gaussian",
        "student",
        "poisson",
        "negative_binomial",
        "binomial",
        "tweedie",
        help="For outliers, student; counts, negative_binomial; presence, binomial; many zeros, tweedie.",
    ),
    click.option("--exposure", metavar="COLUMN", help="The effort behind each count."),
    click.option("--trials", metavar="COLUMN", help="The number examined, for binomial."),
    click.option("--df", type=float, help="Fix student's degrees of freedom."),
    click.option("--power", type=float, help="Fix tweedie's power."),
    click.option(
        "--censored", metavar="COLUMN", help="-1, true or < below a limit. Cells like <0.5 need none."
    ),
    click.option("--non-detect", metavar="COLUMN", help="The same, for a column that has 1 below a limit."),
    _choice(
        "--transform",
        "none",
        "auto",
        "log",
        "sqrt",
        "logit",
        help="With auto, the data choose. The map stays in the target's units.",
    ),
    click.option("--shift", type=float, default=0.0, help="Added before the logarithm."),
    click.option(
        "--bounds", type=(float, float), metavar="LOW HIGH", help="Those of a logit, if not 0 and 1."
    ),
    _choice("--outliers", "warn", "drop", "keep", help="What to do with values far from those around them."),
    _choice("--trend", "constant", "linear", help="A linear trend has a term for each coordinate."),
    click.option("--noise-variance", default="sample", help="A number, a column, 'sample' or 'variogram'."),
    click.option("--noise-sd", metavar="COLUMN", help="Each row's known error, as a standard deviation."),
    click.option("--smoothness", type=float, help="Fix it; 0.5 is the exponential model."),
    click.option("--stationary", is_flag=True, help="Keep the covariance the same everywhere."),
    click.option("--knots", default="auto", help="A count, 'random' or 'auto'."),
    _choice("--remainder", "auto", "taper", "vecchia", help="By default, vecchia. The taper is the paper's."),
    _choice(
        "--sampler",
        "auto",
        "importance",
        "laplace",
        "hmc",
        "metropolis",
        help="By default, importance below 500 sites, and laplace from there on.",
    ),
    click.option("--chains", type=int, default=2, help="They run in parallel."),
    click.option("--draws", type=int, help="Kept by each chain. The default follows the data."),
    click.option("--tune", type=int, help="Warm-up iterations."),
    click.option("--thin", type=int, default=1, help="Iterations for each kept draw."),
)
_CHECKPOINT = click.option("--checkpoint", type=_PATH, help="Keep the run's state here, and resume from it.")
_GRID = _together(
    click.option("-o", "--output", type=_PATH, required=True, help="The GeoTIFF to write."),
    click.option("--resolution", type=float, help="The side of a cell, in the units of the grid's CRS."),
    click.option("--grid-crs", metavar="CRS", help="The grid's CRS, if not that of the points."),
    click.option("--template", type=_PATH, help="A raster whose grid to use, in place of a resolution."),
    click.option("--mask", type=_PATH, help="Polygons in any CRS, outside which the map is empty."),
    click.option(
        "--date",
        multiple=True,
        help="A date to map; FIRST..LAST for the data's between these; FIRST..LAST..STEP for even steps. Repeatable.",
    ),
    click.option("--quantile", type=float, multiple=True, default=(0.025, 0.975), help="A band. Repeatable."),
    click.option(
        "--exceed", type=float, multiple=True, help="A band of the probability above this. Repeatable."
    ),
    _choice(
        "--component",
        "process",
        "observation",
        "smooth",
        "link",
        help="The true field, a new measurement, the large scales, or the Gaussian field.",
    ),
    click.option(
        "--fields", type=click.IntRange(2), help="Summarise so many simulated fields, in place of kriging."
    ),
    click.option(
        "--novelty", is_flag=True, help="A band that is above 1 where the covariates are unlike the data."
    ),
    click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF."),
)
_REPORT = click.option(
    "--report", type=_PATH, help="Also write a report: .html, or one sheet as .png, .pdf or .svg."
)
_RUN = _together(
    click.option("--seed", type=int, help="The same seed gives the same result."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
    click.option("--overwrite", is_flag=True, help="Replace files that exist."),
    click.option("-q", "--quiet", is_flag=True, help="Show no settings and no progress."),
)


def _say(kind: str, text: str) -> None:
    click.echo(f"{kind}: {' '.join(text.split())}", err=True)


def _run(name: str, options: dict[str, Any]) -> None:
    try:
        require_memory(_RESIDENT_LIBRARIES, _RESERVED_LIBRARIES, "to load its libraries and work")
        from . import commands

        with warnings.catch_warnings(), commands.scheduler(options.get("scheduler")):
            warnings.showwarning = lambda message, *args, **kwargs: _say("Warning", with_flags(message))
            getattr(commands, f"run_{name}")(options)
    except (InputError, WorkerError, NumericalError, OSError, MemoryError) as error:
        cause = "There is not enough memory. " if isinstance(error, MemoryError) else ""
        raise click.ClickException(cause + with_flags(error)) from error


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110}
)
@click.version_option(package_name="xspatialmcmc")
def command() -> None:
    """Maps with honest uncertainty, from point measurements. Start with `xspatialmcmc map --help`."""


@command.command("map")
@_together(_DATA, _GRID, _MODEL, _CHECKPOINT)
@click.option("--save-fit", type=_PATH, help="Also store the fit, as .nc or .zarr.")
@_together(_REPORT, _RUN)
def map_(**options: Any) -> None:
    """From a file of POINTS, or a raster with gaps, to a GeoTIFF of the column or band TARGET.

    Its bands are the posterior mean, the sd, the quantiles and the exceedance probabilities.
    """
    _run("map", options)


@command.command()
@_DATA
@click.option("-o", "--output", type=_PATH, required=True, help="The fit to write, as .nc or .zarr.")
@_together(_MODEL, _CHECKPOINT, _RUN)
def fit(**options: Any) -> None:
    """Fit the column TARGET of a file of POINTS, and store the fit."""
    _run("fit", options)


@command.command()
@click.argument("fit", type=_PATH)
@_together(_GRID, _COVARIATE, _REPORT, _RUN)
def predict(**options: Any) -> None:
    """From a stored FIT to a GeoTIFF."""
    _run("predict", options)


@command.command()
@click.argument("fit", type=_PATH)
@click.option("--loo", type=_PATH, help="Write each row's leave-one-out prediction to this CSV file.")
@_choice(
    "--leave-out",
    "row",
    "group",
    "gap",
    help="With --loo: the row alone, its group, or a gap like the map's.",
)
@click.option("--overwrite", is_flag=True, help="Replace it if it exists.")
def diagnose(**options: Any) -> None:
    """Print the settings and the convergence of a stored FIT."""
    _run("diagnose", options)


@command.command()
@_DATA
@click.option("--folds", type=int, default=5, help="How many parts are held out in turn.")
@click.option("--block", type=float, help="Hold out squares of this side, in metres for lon/lat.")
@_choice(
    "--leave-out",
    "sites",
    "periods",
    "both",
    help="With --time: stations, periods, or a period at a station.",
)
@click.option("--duration", type=float, help="That of a period, in days or in the times' own unit.")
@click.option("-o", "--output", type=_PATH, help="A CSV file for the held-out predictions.")
@_together(_MODEL, _RUN)
def validate(**options: Any) -> None:
    """Cross-validate the column TARGET of a file of POINTS."""
    _run("validate", options)


def _collect_garbage_seldom() -> None:
    """The libraries make a million objects that stay. Searching those for cycles would slow a small job."""
    gc.freeze()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> NoReturn:
    given = sys.argv[1:] if arguments is None else arguments
    if arguments is None:
        _collect_garbage_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's code page may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        command.main(given or ["--help"], "xspatialmcmc", standalone_mode=False)
    except click.ClickException as error:
        _say("Error", error.format_message())
        sys.exit(error.exit_code)
    except click.Abort:
        click.echo("Stopped.", err=True)
        sys.exit(130)
    sys.exit(0)
