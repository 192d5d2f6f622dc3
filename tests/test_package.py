import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xspatialmcmc as xsm

PACKAGE = Path(xsm.__file__).parent
SHARED = {"errors", "checks", "files", "options", "transforms", "_version"}
MAY_IMPORT = {
    "model": set(),
    "likelihood": {"model"},
    "sampling": {"model", "likelihood"},
    "simulation": {"model", "likelihood"},
    "geo": set(),
    "workflow": {"model", "likelihood", "sampling", "simulation", "geo"},
    "plots": {"workflow", "geo"},
    "cli": {"plots", "workflow", "geo"},
}
LABELLED = {"xarray", "dask", "pandas", "geopandas", "rasterio", "pyproj", "shapely"}


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_point_one_way(part):
    nodes = [
        node
        for file in (PACKAGE / part).glob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
    ]
    froms = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {node.module.split(".")[0] for node in froms if node.level == 2} <= MAY_IMPORT[part] | SHARED
    if part not in ("geo", "workflow", "plots", "cli"):
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        assert not {name.split(".")[0] for name in names + [node.module for node in froms]} & LABELLED


@pytest.mark.parametrize("name", sorted(SHARED))
def test_shared_modules_import_only_each_other(name):
    nodes = ast.walk(ast.parse((PACKAGE / f"{name}.py").read_text("utf-8")))
    assert {node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.level} <= SHARED


def test_compiled_code_is_cached_even_where_the_package_cannot_be_written(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "xspatialmcmc", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "xspatialmcmc/model/__pycache__").touch()  # a file in the way stops even root
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    script = (
        "import numpy; from xspatialmcmc.model import taper; taper.taper_weights(numpy.ones(1), 2.0);"
        "print(len(taper._fill_taper.stats.cache_hits), taper.__file__)"
    )
    runs = [
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
        for _ in "12"
    ]
    assert [run.split()[0] for run in runs] == ["0", "1"]
    assert str(tmp_path) in runs[1]
