"""The shape of the package: the direction of its imports, and its public surface."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import seisdask as sd

PACKAGE = Path(sd.__file__).parent
FOUNDATIONS = {"_version", "errors", "settings"}
SURVEYS = {"survey", "history", "tables", "synthetic"}
# What each part may import, besides itself and the foundations.
ALLOWED = {
    "ops": set(),
    "methods": {"ops"},
    "io": SURVEYS,
    "prestack": {*SURVEYS, "io", "ops", "engine"},
    "engine": {*SURVEYS, "io", "ops", "methods"},
    "qc": {*SURVEYS, "io", "ops", "methods", "engine"},
    "jobs": {*SURVEYS, "io", "methods", "engine", "prestack", "qc"},
}


def imported_by(part):
    names = set()
    for file in (PACKAGE / part).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


@pytest.mark.parametrize("part", ALLOWED)
def test_imports_run_one_way(part):
    own = {name.partition(".")[2].partition(".")[0] for name in imported_by(part) if name.split(".")[0] == "seisdask"}
    assert own
    assert own - {part} - FOUNDATIONS - ALLOWED[part] == set()


@pytest.mark.parametrize("part", ["ops", "methods"])
def test_kernels_know_nothing_of_dask_xarray_or_files(part):
    assert not {name.split(".")[0] for name in imported_by(part)} & {"dask", "distributed", "xarray", "zarr", "fsspec"}


@pytest.mark.parametrize("arguments", [["--help"], ["denoise", "--help"]])
def test_help_answers_without_the_heavy_libraries(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "seisdask", *arguments], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "Usage" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"dask", "distributed", "numba", "torch", "xarray"}


def test_every_public_name_resolves():
    for module in (sd, sd.methods, sd.qc):
        assert all(getattr(module, name) is not None for name in module.__all__)
