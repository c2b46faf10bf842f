"""From shots to regular gathers, on a land survey whose true trace is known at any position."""

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

import seisdask as sd
from seisdask.core import history, positions
from seisdask.prestack.offset_bins import tiles_for, true_positions
from seisdask.synthetic.land import LandSurvey
from tests.toys import Smooth

LAND = LandSurvey(size=(400.0, 360.0), obstacle=50.0, samples=140)


def snr(truth, found):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - found) ** 2))


def stations(path):
    """The live traces of a SEG-Y file, and their sources, receivers and offsets, as another reader sees them."""
    with segyio.open(str(path), ignore_geometry=True) as file:
        live = file.attributes(29)[:] == 1
        x, y, gx, gy, offset = (file.attributes(byte)[:][live] for byte in (73, 77, 81, 85, 37))
        return file.trace.raw[:][live], np.c_[x, y] / 100, np.c_[gx, gy] / 100, offset


@pytest.fixture(scope="module")
def shots():
    return LAND.shots(snr_db=15)


@pytest.fixture(scope="module")
def binned(shots):
    return sd.bin(shots, velocity=LAND.velocity).compute()


@pytest.fixture(scope="module")
def full(binned):
    return sd.reconstruct(binned, "rcpd")


def test_live_and_filled_bins_are_right_for_their_centres(binned, full):
    truth, live, filled = LAND.at_centres(binned).values, binned.live.values, full.interpolated.values
    assert snr(truth[live], binned.values[live]) < 15
    assert snr(truth[live], full.values[live]) > 19
    assert snr(truth[filled], full.values[filled]) > 19
    assert "shift_offset_x" not in full.coords


def test_a_new_trace_has_the_mute_of_its_own_offset(binned, full):
    truth, live = LAND.at_centres(binned).values, full.live.values
    first, true_first = ((each[live] != 0).argmax(axis=-1) for each in (full.values, truth))
    assert np.abs(first - true_first).max() <= 3


def test_nothing_is_filled_outside_the_spread_unless_all_is_asked_for(binned, full, tmp_path):
    sd.save(full.assign_coords(live=full.interpolated), tmp_path / "filled.sgy")
    ends = np.concatenate(stations(tmp_path / "filled.sgy")[1:3])
    assert len(ends) > 100
    assert np.all((ends > -10) & (ends < np.add(LAND.size, 10)))
    assert not full.live.all()
    assert sd.reconstruct(binned, Smooth(), fill="all").live.all()


@pytest.mark.parametrize("keep_recorded", [False, True])
def test_every_trace_in_segy_is_right_for_its_header_with_the_moveout_back(binned, tmp_path, keep_recorded):
    sd.save(binned, tmp_path / "binned.sgy")
    result = sd.reconstruct(sd.open(tmp_path / "binned.sgy"), "rcpd", keep_recorded=keep_recorded)
    sd.save(sd.nmo(result, LAND.velocity, inverse=True), tmp_path / "gathers.sgy")
    traces, sources, receivers, offsets = stations(tmp_path / "gathers.sgy")
    assert snr(LAND.traces(sources, receivers) * (traces != 0), traces) > (14 if keep_recorded else 19)
    np.testing.assert_allclose(offsets, np.hypot(*(receivers - sources).T), atol=0.6)
    on_a_peg = np.isin(sources[:, 0].round(2), LAND.stations()[0][:, 0].round(2))
    assert (on_a_peg.sum() >= binned.live.sum()) == keep_recorded


def test_another_method_gets_its_traces_moved_too_and_drr_fills_at_full_strength(binned):
    part = binned.isel(inline=slice(4, 16), crossline=slice(3, 15), time=slice(64, 128))
    result = sd.reconstruct(part, "drr")
    truth = LAND.at_centres(binned).sel({dim: part[dim] for dim in part.dims}).values
    live, filled = part.live.values, result.interpolated.values
    assert snr(truth[live], result.values[live]) > 20
    assert 0.8 < np.vdot(result.values[filled], truth[filled]) / np.sum(truth[filled] ** 2) < 1.1


@pytest.mark.parametrize("keywords", [{"reciprocity": True}, {"azimuth_sectors": 4, "reciprocity": True}])
def test_all_traces_of_a_bin_count_at_their_own_offsets(shots, keywords, tmp_path):
    binned = sd.bin(shots, velocity=LAND.velocity, **keywords)
    assert binned.fold.max() > 1
    assert binned.fold.sum() == shots.live.size
    assert binned.offset_x.min() >= 0
    sd.save(sd.reconstruct(binned, "rcpd"), tmp_path / "full.sgy")
    traces, sources, receivers, _ = stations(tmp_path / "full.sgy")
    assert snr(LAND.traces(sources, receivers, corrected=True) * (traces != 0), traces) > 18
    assert sd.stack(sd.open(tmp_path / "full.sgy")).shape[:2] == binned.shape[:2]


def test_sectors_count_clockwise_from_north(shots):
    binned = sd.bin(shots, azimuth_sectors=4, offset_bin_size=200, azimuth_deg=30, bin_size=20)
    assert binned.azimuth.values.tolist() == [45, 135, 225, 315]
    east, north = (shots[f"receiver_{part}"] - shots[f"source_{part}"] for part in "xy")
    assert binned.fold.sel(azimuth=135).sum() == ((east > 0) & (north <= 0)).sum()


def test_corners_round_part_of_a_survey_keep_its_offset_tiles(shots, binned):
    corners = [
        (i, j, *(float(binned[name].sel(inline=i, crossline=j)) for name in ("cdp_x", "cdp_y")))
        for i, j in ((3, 3), (6, 3), (3, 5))
    ]
    part = sd.bin(shots, corners=corners)
    np.testing.assert_array_equal(part.fold, binned.fold.sel({dim: part[dim] for dim in part.dims[:-1]}))
    assert history.steps(part)[-1]["offset_bin_size"] == [400, 240]


def test_traces_are_predicted_at_listed_positions_in_their_order(binned, tmp_path):
    rows = np.random.default_rng(0).uniform(20, 340, (40, 4))
    rows[7, 2] = 900
    np.savetxt(tmp_path / "new.txt", rows[:, [2, 3, 0, 1]], header="GX GY SX SY", comments="")
    with pytest.warns(sd.SeisdaskWarning, match="1 of 40 positions lie outside"):
        result = sd.nmo(sd.predict(binned, tmp_path / "new.txt"), LAND.velocity, inverse=True)
    sd.save(result, tmp_path / "new.sgy")
    traces, sources, receivers, _ = stations(tmp_path / "new.sgy")
    np.testing.assert_allclose(np.c_[sources, receivers], np.delete(rows, 7, axis=0), atol=0.01)
    assert snr(LAND.traces(sources, receivers)[:, 65:130], traces[:, 65:130]) > 20


@pytest.mark.parametrize(
    ("rows", "message"), [([[1, 2, 3]], "Give four"), ([[1, 2, 3, np.nan]], "lacks a"), ([[9e5] * 4], "None of")]
)
def test_bad_positions_are_refused(binned, rows, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        sd.predict(binned, rows)


@settings(max_examples=25)
@given(st.lists(st.integers(-300, 300), min_size=4, max_size=4))
def test_the_two_traces_of_a_bin_are_known_from_their_mean_and_scatter(values):
    offsets = np.reshape(values, (2, 2)).astype(float)
    coords = true_positions(np.zeros(2, int), np.array([2]), np.c_[np.zeros((2, 2)), offsets])
    members = positions.recorded_offsets(coords, (1,))[0]
    assert np.abs(members[:, None] - offsets).max(axis=2).min(axis=0).max() < 0.5


def test_a_few_stray_offsets_get_no_tile_of_their_own():
    offsets = np.random.default_rng(0).uniform(-490, 490, (2000, 2))
    offsets[:3] = 510
    tiles, _ = tiles_for(offsets, np.zeros(2000, int), 0.01, (250, 250), reciprocity=False)
    assert [np.ptp(numbers) + 1 for numbers in tiles.numbers(offsets)] == [4, 4]


def test_poor_velocities_get_a_more_detailed_fit(binned):
    survey = LandSurvey(size=(800.0, 720.0), samples=160)
    slow = sd.bin(survey.shots(), velocity=[(time, 1.25 * speed) for time, speed in survey.velocity])[12:28, 10:26]
    details = [sd.estimate(each, "rcpd")["estimates"]["offset_detail"] for each in (binned, slow)]
    assert details[0] < details[1]


def test_the_spacing_of_binned_midpoints_can_be_halved(binned):
    result = sd.reconstruct(binned[:8, :16], "rcpd", halve="inline")
    new = result.interpolated.values
    assert new[1::2].mean() > 0.2
    assert snr(LAND.at_centres(result).values[new], result.values[new]) > 12
