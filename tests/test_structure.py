"""The shape of the package: the direction of its imports, and a command line that starts quickly."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import seisdask as sd

PACKAGE = Path(sd.__file__).parent
FOUNDATIONS = {"_version", "compiling", "errors", "settings"}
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
    "api": {*SURVEYS, "methods", "engine", "qc"},
    "saving": {*SURVEYS, "io", "engine"},
    "cli": {*SURVEYS, "io", "engine", "prestack", "qc", "jobs", "saving", ""},
    "survey": {"io"},  # Only to find `live` again, for a lazy survey that has lost it.
    "history": {"survey"},
    "synthetic": {"survey"},
    "tables": set(),
    "settings": set(),
}


def imported_by(part):
    names = set()
    for file in [*PACKAGE.glob(f"{part}.py"), *(PACKAGE / part).rglob("*.py")]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import, whose direction would go unchecked."
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


@pytest.mark.parametrize("part", ALLOWED)
def test_imports_run_one_way(part):
    own = {name.partition(".")[2].partition(".")[0] for name in imported_by(part) if name.split(".")[0] == "seisdask"}
    assert own
    assert own - {part} - FOUNDATIONS - ALLOWED[part] == set()


def test_every_part_has_its_place():
    parts = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert parts - {*ALLOWED, *FOUNDATIONS, "__init__", "__main__"} == set()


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
