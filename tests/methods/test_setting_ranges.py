"""Every value that a numeric setting accepts gives a sane result, or is refused in plain words."""

import numpy as np
import pytest

import seisdask as sd
from seisdask.core.errors import SeisdaskError
from seisdask.methods.registry import KERNELS, method_class
from seisdask.synthetic import synthetic
from tests.shots import END_ON, roll, shot

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("error:The method gave NaN"),
]

# Past the range of float32, which the kernels work in.
TINY, HUGE = 1e-300, 1e300
CUBE = synthetic((10, 11, 40), noise=0.4)[1].values
SHOT = (shot(END_ON) + roll(END_ON)).astype(np.float32)
SHOT[20, 300:330] += 30 * SHOT.std() * np.random.default_rng(0).standard_normal(30)
FOR_SHOTS = {"bursts": {}, "ground-roll": {"trace_spacing": 12.5}}


def numeric_settings(name):
    """The name and the JSON schema of each."""
    for setting, schema in method_class(name).model_json_schema()["properties"].items():
        for option in schema.get("anyOf", [schema]):
            if option.get("type") in ("number", "integer"):
                yield setting, option


def extremes(schema):
    lowest = schema.get("minimum", schema.get("exclusiveMinimum", -HUGE) + TINY)
    return lowest, schema.get("maximum", HUGE)


def is_preset(name):
    """A preset has another method's kernel, with other defaults."""
    return method_class(name).__mro__[1].name in KERNELS


EXTREMES = [
    *(
        (name, setting, value)
        for name in KERNELS
        for setting, schema in numeric_settings(name)
        if setting == "iterations" or not is_preset(name)
        for value in extremes(schema)
    ),
    ("stisr", "ranks", (1, 1, 1)),
    ("stisr", "ranks", (10**9,) * 3),
]


@pytest.mark.parametrize("name", KERNELS)
def test_every_count_has_an_upper_limit(name):
    counts = {setting: schema for setting, schema in numeric_settings(name) if schema["type"] == "integer"}
    assert [setting for setting, schema in counts.items() if "maximum" not in schema] == []


@pytest.mark.parametrize(("name", "setting", "value"), EXTREMES)
def test_an_extreme_setting_gives_a_result_no_stronger_than_the_input(name, setting, value):
    data = SHOT if name in FOR_SHOTS else CUBE
    live = np.random.default_rng(0).random(data.shape[:-1]) > 0.2
    run = sd.reconstruct if method_class(name).fills else sd.denoise
    try:
        result = run(data, name, dt_ms=4, live=live, **{**FOR_SHOTS.get(name, {}), setting: value})
    except SeisdaskError as refusal:
        assert setting in str(refusal)  # noqa: PT017
    else:
        assert result[live].std() <= 1.05 * data[live].std()
        assert np.abs(result).max() <= 1.5 * np.abs(data).max()
