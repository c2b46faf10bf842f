import subprocess
import sys

import numpy as np
import pytest

import seisdask as sd
from seisdask import qc
from seisdask.qc.figures.drawing import ticks
from tests.qc.surveys import changed, cube, planes


def images(figure):
    return [image for axes in figure.axes for image in axes.images]


def test_a_cube_gets_a_slice_and_a_section_on_one_scale():
    clean, noisy = cube()
    drawn = images(qc.plot(noisy, clean, inline=110, time=200))
    assert len({image.get_clim() for image in drawn}) == 1
    for image, survey in zip(drawn, 2 * [noisy, clean, noisy - clean], strict=True):
        expected = survey.sel(time=200) if image in drawn[:3] else survey.sel(inline=110).T
        np.testing.assert_array_equal(image.get_array(), expected)
    section = drawn[3].axes
    assert (section.get_xlim(), section.get_ylim()) == ((1999, 2095), (382, -2))
    assert (section.get_xlabel(), section.get_ylabel()) == ("Crossline", "Time (ms)")


def test_a_faint_removed_part_is_gained_and_says_so():
    _, noisy = cube()
    removed = images(qc.plot(noisy, 0.97 * noisy, inline=110))[-1]
    assert removed.axes.get_title("left") == "Removed \N{MULTIPLICATION SIGN}10"
    np.testing.assert_allclose(removed.get_array(), 0.3 * noisy.sel(inline=110).T, atol=1e-5)


def test_display_controls_set_the_colours_the_clip_and_one_agc_for_all_three():
    fading = np.random.default_rng(0).standard_normal((32, 400)) * np.geomspace(1, 1e-3, 400)
    display = {"colours": "gray", "clip_percent": 100, "agc_ms": 100, "removed_gain": 1}
    drawn = images(qc.plot(fading, fading * np.linspace(1, 0, 400), display=display))
    before, after = (image.get_array() for image in drawn[:2])
    assert before[-100:].std() == pytest.approx(before[:100].std(), rel=0.1)
    np.testing.assert_allclose((after / before)[:, 0], np.linspace(1, 0, 400), atol=1e-5)
    assert (drawn[0].get_cmap().name, drawn[0].get_clim()[1]) == ("gray", np.abs(before).max())
    with pytest.raises(sd.SeisdaskError, match="no colour map 'grays'"):
        qc.plot(fading, display={"colours": "grays"})


def test_a_crossline_can_be_asked_for():
    clean, noisy = cube()
    np.testing.assert_array_equal(
        images(qc.plot(noisy, clean, crossline=2010))[4].get_array(), clean.sel(crossline=2010).T
    )


@pytest.mark.parametrize(("at", "message"), [({"inlin": 110}, "Did you mean 'inline'"), ({"inline": 3}, "101 to 140")])
def test_a_place_outside_the_survey_is_refused(at, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        qc.plot(*cube(), **at)


@pytest.mark.parametrize(
    ("dims", "across"),
    [
        (("cdp", "depth"), "CDP"),
        (("shot", "channel", "time"), "Channel"),
        (("inline", "crossline", "offset", "time"), "Offset"),
    ],
)
def test_lines_and_gathers_are_drawn_as_sections(dims, across):
    clean, noisy = planes(dims, (*[6] * (len(dims) - 1), 32))
    section = images(qc.plot(noisy, clean))[-1].axes
    assert section.get_xlabel() == across
    assert section.yaxis_inverted()


def test_nothing_is_shown_as_removed_from_a_filled_trace():
    clean, noisy = planes(("cdp", "time"), (8, 32))
    before, after, removed = (image.get_array().mask for image in images(qc.plot(changed(noisy, 2, 0), clean)))
    assert before[:, 2].all()
    assert removed[:, 2].all()
    assert not after.any()


def test_sparse_gathers_are_cut_where_they_have_traces():
    clean, noisy = planes(("inline", "crossline", "offset_x", "offset_y", "time"), (4, 4, 6, 6, 16), missing=0.95)
    shown = ~images(qc.plot(noisy, clean))[3].get_array().mask[0]
    assert shown.sum() == noisy.values.any(axis=-1).sum(axis=2).max()


def test_ticks_follow_falling_and_uneven_numbers():
    assert (0.05, "100") in ticks(np.arange(100, 0, -10))
    assert ticks(np.array([5, 7, 400, 900])) == [(0.125, "5"), (0.375, "7"), (0.625, "400"), (0.875, "900")]


def test_spectra_put_a_wave_at_its_frequency_and_wavenumber():
    trace, sample = np.ogrid[:64, :200]
    figure = qc.spectra(np.cos(2 * np.pi * (50 * sample * 0.002 - 0.25 * trace)), dt_ms=2)
    hertz, level = figure.axes[0].lines[0].get_data()
    assert hertz[np.argmax(level)] == pytest.approx(50, abs=2.5)
    power = images(figure)[0].get_array()
    assert np.unravel_index(np.argmax(power), power.shape) == (20, 48)


def test_a_figure_shows_itself_in_a_notebook_without_pyplot():
    script = """
import sys, numpy, seisdask.qc
figure = seisdask.qc.plot(numpy.eye(8))
assert figure._repr_png_().startswith(b"\\x89PNG") and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_summary_gives_geometry_noise_and_history():
    _, noisy = planes(("cdp", "time"), (64, 128))
    text = qc.summary(changed(noisy, 5, 0))
    assert repr(text) == text
    assert "0 to 508 by 4 (128)" in text
    assert "63 live of 64" in text
    assert float(text.split("RMS about ")[1].split(",")[0]) == pytest.approx(0.15, rel=0.15)
    assert "denoise with drr" in qc.summary(sd.denoise(noisy, "drr"))
