import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import seisdask as sd
from seisdask.core import history
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.io import header_values, open_traces, region_reader
from seisdask.prestack import BinSettings, bin_traces, describe_bins, members
from tests.prestack.shots import CORNER, VELOCITY, Shots, write_segy

pytestmark = pytest.mark.filterwarnings("error::seisdask.core.errors.SeisdaskWarning", "error::RuntimeWarning")
SHOTS = Shots()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return SHOTS.write(tmp_path_factory.mktemp("shots") / "shots.sgy")


@pytest.fixture(scope="module")
def binned(path):
    return bin_traces(open_traces(path), velocity=VELOCITY)


def in_memory(traces, sources, receivers):
    ends = {"source": np.asarray(sources, float), "receiver": np.asarray(receivers, float)}
    coords = {f"{end}_{part}": ("trace", ends[end][:, k]) for end in ends for k, part in enumerate("xy")}
    return xr.DataArray(traces, {**coords, "time": 2.0 * np.arange(traces.shape[1])}, ("trace", "time"))


def test_shots_on_a_rotated_grid_land_flat_in_their_own_bins(binned):
    assert binned.dims == ("inline", "crossline", "offset_x", "offset_y", "time")
    np.testing.assert_array_equal(binned["live"], SHOTS.live)
    np.testing.assert_array_equal(binned["fold"], SHOTS.live)
    np.testing.assert_allclose(binned["offset_x"], [-375, -125, 125, 375])
    centre = CORNER + np.array([6, 5]) * 12.5 @ SHOTS.axes
    np.testing.assert_allclose([binned["cdp_x"][6, 5], binned["cdp_y"][6, 5]], centre, rtol=0, atol=1)
    truth = SHOTS.truth() * SHOTS.live[..., None]
    assert np.sum((binned.values - truth) ** 2) < 0.002 * np.sum(truth**2)


def test_trace_order_and_the_opened_geometry_change_nothing(path, binned):
    traces = open_traces(path)
    shuffled = traces.isel(trace=np.random.default_rng(0).permutation(traces.sizes["trace"]))
    for survey in (shuffled, traces.compute(), sd.open(path)):
        xr.testing.assert_allclose(bin_traces(survey, velocity=VELOCITY), binned)


@pytest.mark.parametrize("scalar", [-10, 0, 1])
def test_coordinate_scalars_are_applied(tmp_path, scalar):
    binned = bin_traces(open_traces(SHOTS.write(tmp_path / "shots.sgy", scalar=scalar)))
    np.testing.assert_array_equal(binned["live"], SHOTS.live)


def test_line_numbers_in_the_headers_are_kept(tmp_path):
    binned = bin_traces(open_traces(SHOTS.write(tmp_path / "shots.sgy", first_lines=(300, 1000))))
    assert binned["inline"].values.tolist() == list(range(300, 307))
    assert binned["crossline"].values.tolist() == list(range(1000, 1012, 2))
    np.testing.assert_array_equal(binned["live"], SHOTS.live)


def test_velocities_follow_the_headers_line_numbers_on_a_new_grid(tmp_path):
    traces = open_traces(SHOTS.write(tmp_path / "shots.sgy", first_lines=(300, 1000)))
    velocity = [(300, 1000, 0, 2000), (306, 1000, 0, 3000)]
    regridded = bin_traces(traces, velocity=velocity, bin_size=12.5)
    assert regridded["inline"][0] == 1
    np.testing.assert_array_equal(regridded.values, bin_traces(traces, velocity=velocity).values)


def test_corners_give_the_numbering_the_handedness_and_the_extent(path):
    def corner(i, j):
        return (100 + i, 50 - j, *(CORNER + np.array([i, j]) * 12.5 @ SHOTS.axes))

    binned = bin_traces(open_traces(path), corners=[corner(0, 0), corner(3, 0), corner(3, 5)])
    assert binned["inline"].values.tolist() == [100, 101, 102, 103]
    np.testing.assert_array_equal(binned["live"], SHOTS.live[:4, ::-1, :, ::-1])
    assert f"{SHOTS.live[4:].sum()} left out" in describe_bins(binned)


def test_a_given_grid_is_used_as_given(path):
    origin = CORNER + np.array([6.25, 0]) @ SHOTS.axes
    given = {"bin_size": (25, 12.5), "azimuth_deg": 63, "origin": origin.tolist(), "offset_bin_size": 500}
    binned = bin_traces(open_traces(path), **given)
    assert binned.shape[:-1] == (4, 6, 2, 3)
    assert binned["fold"][0, 0, 0, 0] == SHOTS.live[:2, 0, :2, :2].sum()
    np.testing.assert_allclose([binned["cdp_x"][0, 0], binned["cdp_y"][0, 0]], origin, rtol=0, atol=1e-6)


def test_a_bin_is_the_mean_of_its_unmuted_finite_samples(monkeypatch):
    monkeypatch.setattr(members, "_BATCH_BYTES", 1)
    traces = np.array([[0, 0, 2, 2], [4, 4, 4, np.nan], [0, 0, 0, 0], [7, 7, 7, 7]], np.float32)
    survey = in_memory(traces, [(-50, 0)] * 3 + [(-25, 0)], [(50, 0)] * 3 + [(75, 0)])
    binned = bin_traces(survey, bin_size=25, offset_bin_size=100)
    assert binned.values.squeeze().tolist() == [[4, 4, 3, 2], [7, 7, 7, 7]]
    assert binned["fold"].values.ravel().tolist() == [2, 1]


def test_any_region_is_computed_alone_by_a_small_task(binned):
    region = np.s_[2:4, 1:5, 1:3, 2:5, 10:90]
    pickled = pickle.dumps(region_reader(binned, region))
    assert len(pickled) < 10_000
    np.testing.assert_array_equal(pickle.loads(pickled)(), binned.values[region])


def test_the_dask_name_follows_the_settings_and_the_velocity_values(path, binned, tmp_path):
    table, names = tmp_path / "v.txt", []
    for speed in (3600, 3700):
        table.write_text(f"0 2400\n3000 {speed}\n")
        names.append(bin_traces(open_traces(path), velocity=table).data.name)
    names.append(bin_traces(open_traces(path), velocity=VELOCITY, offset_bin_size=500).data.name)
    assert names[0] == binned.data.name
    assert len(set(names)) == 3


@pytest.mark.parametrize("suffix", ["zarr", "sgy"])
def test_a_saved_grid_opens_as_it_was(binned, tmp_path, suffix):
    sd.save(binned, tmp_path / f"binned.{suffix}")
    back = sd.open(tmp_path / f"binned.{suffix}")
    np.testing.assert_array_equal(back.values, binned.values)
    for name in (*binned.dims, "live", "fold", "cdp_x", "cdp_y"):
        np.testing.assert_allclose(back[name], binned[name], rtol=0, atol=0.01)
    np.testing.assert_allclose(back.attrs["offset_axes"], SHOTS.axes.ravel(), atol=0.01)


def test_the_grid_and_the_velocity_are_recorded(binned):
    (step,) = history.steps(binned)
    assert (step["operation"], step["bin_size"]) == ("bin", [12.5, 12.5])
    assert step["velocity"] == {"picks": [[0, 2400], [3000, 3600]]}


@pytest.mark.parametrize(("offset", "scale"), [(100, "0.1"), (3281, "3.28084"), (600, "0.6")])
def test_coordinates_that_disagree_with_the_offsets_are_refused_until_scaled(offset, scale, tmp_path):
    sources = CORNER + np.arange(6)[:, None] * [25, 0]
    write_segy(tmp_path / "a.sgy", np.ones((6, 8)), sources, np.add(sources, [1000, 0]), offset=offset)
    traces = open_traces(tmp_path / "a.sgy")
    with pytest.raises(SeisdaskError, match=f"--coordinate-scale {scale}\\. "):
        bin_traces(traces)
    for given, expected in ((float(scale), offset), (1, 1000)):
        assert bin_traces(traces, coordinate_scale=given).offset_x.item() == pytest.approx(expected, abs=1)


def test_written_sources_and_receivers_have_the_true_azimuth(binned, tmp_path):
    sd.save(binned, tmp_path / "binned.sgy")
    back = sd.open(tmp_path / "binned.sgy")
    vector = [(header_values(back, f"receiver_{p}") - header_values(back, f"source_{p}"))[0, 0, 3, 5] for p in "xy"]
    np.testing.assert_allclose(vector, np.array([375, 625]) @ SHOTS.axes, atol=8)


def test_the_input_is_never_replaced(path, binned):
    with pytest.raises(SeisdaskError, match="never written to"):
        sd.save(binned, path, overwrite=True)


def test_gathers_with_no_coordinates_keep_their_line_numbers(shared_data):
    gathers = sd.open(shared_data / "segy" / "small-ps.sgy")
    binned = bin_traces(gathers, offset_bin_size=1)
    np.testing.assert_array_equal(binned.values[:, :, :, 0], gathers.values)


def test_a_marine_line_bins_to_its_cdps(shared_data):
    shots = sd.open(shared_data / "segy" / "viking_small.segy")
    with pytest.warns(SeisdaskWarning, match="not to be trusted"):  # Four shots fill few of the offsets.
        binned = bin_traces(shots, velocity=1500)
    assert binned["fold"].sum() == 480
    assert binned["fold"].max() == 1
    assert binned["live"].any(["offset_x", "offset_y"]).sum() == len(np.unique(header_values(shots, "cdp")))


def test_traces_with_unset_coordinates_are_left_out_with_a_warning(tmp_path):
    sources = CORNER + np.arange(6)[:, None] * [25, 0]
    receivers = np.add(sources, [100, 0])
    receivers[4] = 0
    write_segy(tmp_path / "a.sgy", np.ones((6, 8)), sources, receivers, offset=100)
    with pytest.warns(SeisdaskWarning, match="The first is trace 5"):
        assert bin_traces(open_traces(tmp_path / "a.sgy"))["fold"].sum() == 5


def test_too_few_live_bins_are_warned_of(tmp_path):
    sparse = replace(SHOTS, shape=(10, 10, 12, 12), live_share=0.06, samples=8)
    with pytest.warns(SeisdaskWarning, match="not to be trusted"):
        bin_traces(open_traces(sparse.write(tmp_path / "shots.sgy")))


def test_velocities_by_line_on_a_proposed_grid_are_refused_with_its_origin(path, binned):
    velocity = [(1, 1, 0, 2000), (5, 5, 0, 2500)]
    with pytest.raises(SeisdaskError, match="--origin") as refusal:
        bin_traces(open_traces(path), velocity=velocity)
    origin = tuple(map(float, str(refusal.value).split()[-1].rstrip(".").split(",")))
    np.testing.assert_array_equal(bin_traces(open_traces(path), velocity=velocity, origin=origin).fold, binned.fold)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bin_size": 0.01}, "larger --bin-size"),
        ({"bin_size": -1}, "bin_size"),
        ({"max_offset": 1}, "shortest offset"),
        ({"stretch_mute": 30}, "give 0.3"),
        ({"corners": [(1, 1, 0, 0), (2, 2, 9, 9), (3, 3, 18, 18)]}, "one line"),
        ({"corners": [(1, 1, 0, 0), (9, 1, 99, 0), (9, 9, 99, 99)]}, "No midpoint"),
        ({"corners": [(1, 1, 0, 0), (9, 1, 99, 0), (9, 9, 99, 99), (1, 9, 50, 99)]}, "miss the nearest"),
        ({"corners": [(1, 1, 0, 0), (9, 1, 99, 0), (9, 9, 99, 99)], "bin_size": 5}, "whole grid"),
    ],
)
def test_bad_settings_are_refused(path, settings, message):
    with pytest.raises(SeisdaskError, match=message):
        bin_traces(open_traces(path), **settings)


def test_a_stacked_cube_is_refused(shared_data):
    with pytest.raises(SeisdaskError, match="source and receiver coordinates"):
        bin_traces(sd.open(shared_data / "segy" / "f3.sgy"))


def test_the_settings_are_the_keywords():
    assert set(BinSettings.model_fields) == set(bin_traces.__kwdefaults__)
