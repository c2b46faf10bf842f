"""The shape of the package: the direction of its imports, and a command line that starts quickly."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import seisdask as sd

PACKAGE = Path(sd.__file__).parent
BASE = {"core", "_version"}
KERNELS = {*BASE, "ops", "noise", "methods"}
RUNNING = {*KERNELS, "engine", "io", "prestack", "runtime", "auto"}
# What each part may import, besides itself.
ALLOWED = {
    "core": BASE,
    "synthetic": BASE,
    "ops": BASE,
    "noise": {*BASE, "ops"},
    "methods": {*BASE, "ops", "noise"},
    "engine": KERNELS,
    "auto": {*KERNELS, "engine"},
    "io": BASE,
    "prestack": {*BASE, "ops", "io"},
    "runtime": {*KERNELS, "engine", "io"},
    "api": RUNNING,
    "jobs": RUNNING,
    "gpu": {*RUNNING, "api", "synthetic"},
    "qc": {*RUNNING, "synthetic"},
    "reproduce": {*RUNNING, "api", "qc", "synthetic"},
    "cli": {*RUNNING, "api", "gpu", "jobs", "qc", "reproduce", "synthetic"},
}


def name_of(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


TREES = {name_of(file): ast.parse(file.read_text()) for file in PACKAGE.rglob("*.py")}


def imported_names(module):
    """Each name that a module's imports bind, anywhere in it, with the module that it comes from."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.asname or alias.name, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import, whose direction would go unchecked."
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield alias.asname or alias.name, whole if whole in TREES else node.module


IMPORTS = {module: {source for _, source in imported_names(module)} for module in TREES}


def imported_by(prefix):
    return {
        name for module, names in IMPORTS.items() if f"{module}.".startswith(f"seisdask.{prefix}.") for name in names
    }


@pytest.mark.parametrize("part", ALLOWED)
def test_imports_run_one_way(part):
    own = {name.split(".")[1] for name in imported_by(part) if name.startswith("seisdask.")}
    assert own
    assert own - {part} - ALLOWED[part] == set()


def test_every_part_has_its_place():
    assert {module.split(".")[1] for module in TREES if "." in module} - {*ALLOWED, *BASE, "__main__"} == set()


def test_no_files_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({module: names & TREES.keys() for module, names in IMPORTS.items()})
    assert set(order.static_order()) == TREES.keys()


@pytest.mark.parametrize("method", sorted(path.parent.name for path in PACKAGE.glob("methods/*/method.py")))
def test_no_method_imports_another(method):
    used = {name.split(".")[2] for name in imported_by(f"methods.{method}") if name.startswith("seisdask.methods.")}
    assert used <= {method}


@pytest.mark.parametrize("part", ["ops", "noise", "methods"])
def test_kernels_know_nothing_of_dask_xarray_or_files(part):
    assert not {name.split(".")[0] for name in imported_by(part)} & {"dask", "distributed", "xarray", "zarr", "fsspec"}


def test_compiled_loops_use_only_what_their_cache_follows():
    """That is their own file and `ops.simd`."""
    loops = 0
    for module, tree in TREES.items():
        sources = dict(imported_names(module))
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and any("compiled" in ast.unparse(d) for d in node.decorator_list):
                names = {each.id for line in node.body for each in ast.walk(line) if isinstance(each, ast.Name)}
                used = {sources[name] for name in names & sources.keys() if sources[name].startswith("seisdask")}
                assert all(source.startswith("seisdask.ops.simd") for source in used), (module, node.name)
                loops += 1
    assert loops > 10


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {file.parent.relative_to(tests) for file in tests.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == set()


@pytest.mark.parametrize("arguments", [["--help"], ["denoise", "--help"]])
def test_help_answers_without_the_heavy_libraries(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "seisdask", *arguments], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "Usage" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"dask", "distributed", "numba", "torch", "xarray"}
