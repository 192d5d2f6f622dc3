"""The code in the README and the guides runs as printed. Blocks marked `console` only show a command."""

import doctest
import math
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import rasterio

import xspatialmcmc as xsm
from xspatialmcmc.cli.main import main
from xspatialmcmc.inference import samplers
from xspatialmcmc.plots.draws import DrawsPlots, ValidationPlots
from xspatialmcmc.plots.fits import FitPlots

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run_block(language, code, names):
    if language == "python":
        exec(code, names)
        return
    for line in code.splitlines():
        if line.startswith("xspatialmcmc "):
            with pytest.raises(SystemExit, match=r"^0$"):
                main(shlex.split(line, comments=True)[1:])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pages", ["README.md", "docs/*.md"])
def test_the_code_runs(pages, tmp_path, monkeypatch):
    """The guides go on from the quick start, and the README uses its files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        samplers, "_SCHEDULES", [samplers._Schedule(math.inf, 6, 20, True)]
    )  # the defaults are tested elsewhere
    monkeypatch.setattr(samplers, "_SHORT_SCHEDULE", samplers._Schedule(math.inf, 4, 15, True))
    monkeypatch.setattr(samplers.Request, "most_draws", lambda *arguments: 0)
    plt.switch_backend("agg")
    start, names = ROOT / "docs/quick-start.md", {}
    for block in blocks(start)[: 1 if pages == "README.md" else None]:
        run_block(*block, names)
    for page in sorted(set(ROOT.glob(pages)) - {start}):
        own = {} if pages == "README.md" else dict(names)
        for block in blocks(page):
            run_block(*block, own)
    plt.close("all")
    for name in ("zinc.tif", "map.tif"):
        with rasterio.open(name) as raster:
            assert 300 < raster.read(1).mean() < 420


def test_the_reference_lists_every_public_name():
    listed = {line.rsplit(".")[-1] for line in (ROOT / "docs/reference.md").read_text("utf-8").splitlines()}
    accessors = xsm.accessors.DatasetAccessor, xsm.accessors.FitAccessor, xsm.accessors.DrawsAccessor
    public = {
        name for names in (xsm.__all__, *map(vars, accessors)) for name in names if not name.startswith("_")
    }
    assert public - listed == {"plot", "map"}
    assert "posterior_map" in listed


def public_callables():
    accessors = xsm.accessors.DatasetAccessor, xsm.accessors.FitAccessor, xsm.accessors.DrawsAccessor
    for owner in (*accessors, FitPlots, DrawsPlots, ValidationPlots):
        yield from (getattr(owner, name) for name in vars(owner) if name[0] != "_" and name != "plot")
    yield from (getattr(xsm, name) for name in xsm.__all__ if name not in ("InputError", "__version__"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_public_name_has_an_example_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names, runner = {}, doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for docstring, name in dict.fromkeys((public.__doc__, public.__name__) for public in public_callables()):
        test = doctest.DocTestParser().get_doctest(docstring, names, name, None, 0)
        assert test.examples, name
        assert not runner.run(test, clear_globs=False).failed, name
        names = test.globs | names
        plt.close("all")
