"""The stores of MDIO and segysak."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from tests.io import made

PRESENT = np.arange(48).reshape(6, 8) >= 2
AXES = {"inline": np.arange(10, 16), "crossline": np.arange(100, 108), "time": 2 * np.arange(20)}
X, Y = made.map_position(AXES["inline"][:, None], AXES["crossline"])
SAMPLES = np.where(PRESENT[..., None], made.noise(6, 8, 20), np.nan)
pytestmark = pytest.mark.filterwarnings("ignore:.*(Consolidated metadata|Zarr V3 specification)")


def mdio_headers(path):
    """The first 232 bytes of each header, as fields in the machine's byte order."""
    kind = np.dtype([(f"field_{byte}", ">i4") for byte in range(1, 232, 4)])
    stored = np.zeros((6, 8), kind.newbyteorder("<"))
    stored[PRESENT] = made.headers(path)[:, :232].copy().view(kind)[:, 0]
    return stored


@pytest.mark.parametrize("through_zarr", [False, True])
@pytest.mark.parametrize("version", [0, 1])
def test_mdio_keeps_its_mask_and_its_headers(version, through_zarr, small_blocks):
    path, data = made.cube("a.sgy", pick=range(2, 48))
    cards = [f"C{number:2d} CLIENT {number}" for number in range(1, 5)]
    root = zarr.open_group("a.mdio", mode="w", zarr_format=2 + version)
    if version:
        dims = list(AXES)
        arrays = {"amplitude": SAMPLES, "trace_mask": PRESENT, "headers": mdio_headers(path), "cdp_x": X, "cdp_y": Y}
        for name, values in (arrays | AXES).items():
            root.create_array(name, data=values, dimension_names=[name] if name in AXES else dims[: values.ndim])
        root.create_array("segy_file_header", shape=(), dtype="u1", attributes={"textHeader": "\n".join(cards)})
    else:
        root.attrs["dimension"] = [{"name": name, "coords": values.tolist()} for name, values in AXES.items()]
        root.create_group("data").create_array("chunked_012", data=SAMPLES)
        metadata = root.create_group("metadata", attributes={"text_header": cards})
        metadata.create_array("live_mask", data=PRESENT)
        metadata.create_array("chunked_012_trace_headers", data=mdio_headers(path))
    survey = sd.open("a.mdio")
    assert_array_equal(survey.live, PRESENT)
    assert_array_equal(survey, data * PRESENT[..., None])
    if through_zarr:
        sd.save(survey, "b.zarr")
    sd.save((sd.open("b.zarr") if through_zarr else survey)[:4] * 2, "b.sgy")
    assert_array_equal(made.headers("b.sgy")[:, :232], made.headers(path)[:30, :232])
    assert_array_equal(made.samples("b.sgy"), 2 * data[:4][PRESENT[:4]])
    assert Path("b.sgy").read_bytes()[80:92].decode("cp037") == "C 2 CLIENT 2"


@pytest.mark.parametrize("name", ["a.zarr", "a.seisnc"])
def test_segysak_keeps_its_map_positions_and_its_text(name):
    dims = ("iline", "xline", "twt")
    variables = {"data": (dims, SAMPLES), "cdp_x": (dims[:2], np.where(PRESENT, X, np.nan)), "cdp_y": (dims[:2], Y)}
    dataset = xr.Dataset(variables, dict(zip(dims, AXES.values(), strict=True)), {"text": "C 1 CLIENT\nC 2 AREA"})
    dataset.to_zarr(name) if name.endswith("zarr") else dataset.to_netcdf(name, engine="scipy")
    sd.save(sd.open(name), "b.sgy")
    again = sd.open("b.sgy")
    assert_array_equal(again.live, PRESENT)
    assert_array_equal(again, np.nan_to_num(SAMPLES))
    assert_allclose([again.cdp_x, again.cdp_y], [X, Y], atol=0.01, rtol=0)
    assert Path("b.sgy").read_bytes()[80:88].decode("cp037") == "C 2 AREA"


def test_an_arrays_axis_can_be_given_and_one_in_seconds_is_known():
    np.save("a.npy", made.noise(4, 20))
    assert_array_equal(sd.open("a.npy", sample_interval=5, first_sample=100, vertical="depth").depth[:2], [100, 105])
    xr.DataArray(made.noise(4, 20), {"twt": 0.002 * np.arange(20)}, ("cdp", "twt"), name="a").to_zarr("a.zarr")
    assert_array_equal(sd.open("a.zarr").time, 2 * np.arange(20))


def test_a_group_of_one_nameless_grid_is_not_replaced():
    zarr.open_group("maps.zarr", mode="w").create_array("thickness", shape=(5, 7), dtype="f4")
    with pytest.raises(sd.SeisdaskError, match="thickness"):
        sd.save(made.noise(3, 4, 8), "maps.zarr", dt_ms=4, overwrite=True)
