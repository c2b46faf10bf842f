"""The optional folder of public field data, and of the scripts that make cases from it, beside the checkout."""

import importlib.util
import sys
from functools import cache
from pathlib import Path

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"
ABSENT = "needs the acceptance cases and public data in ../shared"


@cache
def load(name):
    """The folder's module `name`, such as "yardsticks" or "land3d", or None where the folder is absent."""
    path = SHARED / f"{name}.py"
    if not path.exists():
        return None
    spec = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load_cases():
    """The acceptance cases that the benchmarks measure, or None."""
    return load("cases")


def load_field():
    """The cases on recorded surveys, or None."""
    return load_cases() and load("field")  # `field` imports `cases` by its bare name.


def penobscot(snr_db=0.0, seed=0):
    """The recorded cube as the answer, and Gaussian noise on it as the input. Skips the test where it is absent."""
    import pytest
    import segyio

    from seisdask.synthetic.events import gaussian_noise
    from seisdask.synthetic.experiments import Case

    path = SHARED / "data" / "penobscot.sgy"
    if not path.exists():
        pytest.skip(ABSENT)
    cube = segyio.tools.cube(str(path))
    return Case(cube, cube + gaussian_noise(cube, snr_db, np.random.default_rng(seed)), dt=0.004)
