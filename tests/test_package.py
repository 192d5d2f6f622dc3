"""The package as a whole: its imports, its errors, and its cache of machine code."""

import ast
import importlib
import inspect
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import xspatialmcmc as xsm
from xspatialmcmc._numerics.jit import compiled_sources
from xspatialmcmc.errors import Argument

from .oracle import kanter

PACKAGE = Path(xsm.__file__).parent
TAPER = (
    "import numpy; from xspatialmcmc.covariance import taper; value = taper.taper_weights(numpy.ones(1), 2.0)[0];"
    "print(len(taper._fill_taper.stats.cache_hits), value, taper.__file__)"
)


@pytest.fixture
def run_copy(tmp_path):
    """Runs a script on a copy of the package, with a home of its own."""
    shutil.copytree(PACKAGE, tmp_path / "xspatialmcmc", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run(script):
        words = subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
        ).split()
        assert str(tmp_path) in words[2]
        return int(words[0]), float(words[1])

    return run


def test_a_wrong_import_in_a_subfolder_is_caught(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "xspatialmcmc", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "xspatialmcmc/inference/mcmc/wrong.py").write_text("import xspatialmcmc.geo.crs")
    command = [
        Path(sys.executable).with_name("lint-imports"),
        "--no-cache",
        "--config",
        PACKAGE.parent / "pyproject.toml",
    ]
    assert subprocess.run(command, cwd=PACKAGE.parent, capture_output=True).returncode == 0
    assert (
        b"mcmc.wrong -> xspatialmcmc.geo.crs"
        in subprocess.run(command, cwd=tmp_path, capture_output=True).stdout
    )


def test_an_error_knows_its_argument_also_from_another_process(ds):
    with pytest.raises(xsm.InputError, match="^thin must be") as caught:
        ds.nsgp.fit("value", thin=0)
    received = pickle.loads(pickle.dumps(caught.value))
    assert (str(received), received.args[0].parts[0]) == (str(caught.value), Argument("thin"))


def test_compiled_code_is_cached_even_where_the_package_cannot_be_written(run_copy, tmp_path):
    (tmp_path / "xspatialmcmc/covariance/__pycache__").touch()  # a file in the way stops even root
    assert [run_copy(TAPER)[0] for _ in "12"] == [0, 1]


def test_compiling_is_announced_and_loading_from_the_cache_is_not(run_copy, capfd):
    script = f"from xspatialmcmc._numerics.compiling import *\nwith saying_when_compiling(True): {TAPER}"
    for times in (1, 0):
        run_copy(script)
        assert capfd.readouterr().err.count("Compiling") == times


def test_a_change_to_a_helper_in_another_file_is_compiled_again(run_copy, tmp_path):
    before, simd = run_copy(TAPER)[1], tmp_path / "xspatialmcmc/_numerics/simd.py"
    simd.write_text(
        simd.read_text("utf-8").replace("kind, name), args)", "kind, name), args[::-1])"), "utf-8"
    )
    hits, after = run_copy(TAPER)
    assert (hits, after == before) == (0, False)


@pytest.mark.slow
def test_a_full_disk_or_a_damaged_entry_means_running_uncached(run_copy, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000));"
    results = [run_copy(full + TAPER), run_copy(TAPER)]
    for entry in tmp_path.rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert [*results, run_copy(TAPER)] == [(0, pytest.approx(kanter(np.array(0.5))))] * 3


def test_compiled_code_takes_its_constants_from_the_sources_that_key_the_cache():
    for path in compiled_sources():
        module = importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        names = re.findall(r"^@compiled\w*\ndef (\w+)", path.read_text("utf-8"), re.M)
        functions = [inspect.unwrap(getattr(module, name)) for name in names]
        used = {name for function in functions for name in inspect.getclosurevars(function).globals}
        for node in ast.walk(ast.parse(path.read_bytes())):
            if (
                isinstance(node, ast.ImportFrom)
                and node.level
                and used & {alias.name for alias in node.names}
            ):
                assert (
                    path.parents[node.level - 1] / f"{node.module.replace('.', '/')}.py" in compiled_sources()
                )
