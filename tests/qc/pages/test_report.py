import re
import tracemalloc

import dask.array as da
import numpy as np
import pytest

import seisdask as sd
from seisdask import qc
from seisdask.core import history
from seisdask.core.survey import as_survey
from seisdask.engine.options import Options
from seisdask.io.segy import text
from seisdask.qc.metrics import blocks
from seisdask.qc.pages import page, provenance, viewer
from seisdask.qc.pages.gates import Gates
from seisdask.qc.pages.report_data import ReportData, mean, rms
from seisdask.qc.pair import Pair
from seisdask.qc.views import view_through
from tests.qc.surveys import changed, cube, planes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning:matplotlib")


def words_of(path):
    return " ".join(re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", path.read_text("utf-8"), flags=re.S).split())


def test_sums_and_pictures_are_the_same_in_blocks_as_whole(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 20_000)
    monkeypatch.setattr("seisdask.qc.views.MOST_TRACES", 17)
    clean, noisy = cube()
    pair = Pair.of(noisy, clean)
    views = [view_through(pair.shape, (17, 33, 50), *axes) for axes in ((1, 2), (0, 2), (1, 0))]
    found = ReportData(pair, views, Gates.given(pair, Options(gate_top=100, gate_base=200)), 150.0)
    for view, cut in zip(views, found.cuts, strict=True):
        means = (
            (noisy - clean)[view.covered]
            .coarsen({dim: span.step for dim, span in zip(noisy.dims, view.region, strict=True)}, boundary="pad")
            .mean()
        )
        np.testing.assert_allclose(cut.pictures()["Removed"], view.picture(means.values), atol=1e-5)
    energy = (noisy - clean).sel(time=slice(100, 200)) ** 2
    np.testing.assert_allclose(rms(found.maps["rms Removed"]), energy.mean("time") ** 0.5, rtol=1e-5)
    np.testing.assert_allclose(rms(found.profiles[1]["Removed"]), energy.mean(["inline", "time"]) ** 0.5, rtol=1e-5)
    np.testing.assert_allclose(
        rms(found.profiles[2]["After"]), (clean**2).mean(["inline", "crossline"]) ** 0.5, rtol=1e-5
    )


@pytest.mark.parametrize("shape", [(48, 1, 64), (1, 48, 64)])
def test_the_footprint_map_measures_stripes_and_not_random_noise(shape):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((48, 48, 64))
    maps = ReportData(Pair.of(noise + 0.5 * rng.standard_normal(shape), noise), [], Gates(), 0).maps
    assert rms(maps["stripes Before"].sum(axis=2)).take(range(1, 47)).mean() == pytest.approx(0.5, rel=0.1)
    assert rms(maps["stripes After"].sum(axis=(1, 2))[:, None]) < 0.1


def test_memory_and_pictures_do_not_grow_with_the_survey(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 50_000)
    monkeypatch.setattr(blocks, "_MOST_THREADS", 1)
    monkeypatch.setattr("seisdask.qc.metrics.survey_noise._SAMPLES_IN_ALL", 100_000)
    peaks = []
    for traces in (400, 4000):
        survey = as_survey(da.random.default_rng(0).random((traces, 500), np.float32, chunks=(100, 500)), dt_ms=4)
        tracemalloc.start()
        ReportData(Pair.of(survey, survey / 2), [], Gates(), 0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]

    huge = as_survey(da.zeros((3000, 3000, 4000), dtype=np.float32, chunks=(500, 500, 4000)), dt_ms=2)
    views = [view for own in viewer.plan_frames(Pair.of(huge, huge)).values() for view in own]
    assert 3 * sum(huge.data[view.region].size for view in views) <= viewer.MOST_PIXELS


def test_stripes_three_lines_apart_show_in_a_close_up_and_alias_nowhere():
    stripes = np.cos(2 * np.pi * np.arange(1500) / 3, dtype=np.float32)[:, None, None]
    pair = Pair.of(np.ones((1500, 4, 8)) + stripes, np.ones((1500, 4, 8)))
    frames = {each.title: views[0] for each, views in viewer.plan_frames(pair).items()}
    whole, close = (
        cut.pictures()["Removed"]
        for cut in ReportData(pair, [frames["Crosslines"], frames["Crosslines, close up"]], Gates(), 0).cuts
    )
    assert np.abs(whole).max() < 1e-3
    np.testing.assert_allclose(close[0], stripes[frames["Crosslines, close up"].region[0], 0, 0], atol=1e-5)
    assert frames["Crosslines"].averaging(pair) == "Each pixel is the mean of 3 inlines."


@pytest.mark.parametrize("ending", ["sgy", "zarr"])
def test_a_saved_result_shows_its_settings_controls_and_gate(tmp_path, ending):
    horizon = tmp_path / ("a long name " * 8 + "top.txt")
    horizon.write_text("\n".join(f"{i} {x} {i - 20}" for i in (101, 140) for x in (2000, 2094)))
    sd.save(cube()[1], tmp_path / "in.sgy")
    source = sd.open(tmp_path / "in.sgy").compute()
    result = sd.denoise(source, "tlsm", gate_top=horizon, gate_base=300, add_back=0.25, band_hz=(5, 90))
    sd.save(result, tmp_path / f"out.{ending}")
    found = qc.report(tmp_path / "in.sgy", tmp_path / f"out.{ending}", tmp_path / "qc.html")
    words = words_of(tmp_path / "qc.html")
    assert not found.flagged
    assert words.index(found.verdict) < words.index("1. denoise with tlsm") < words.index("Inlines")
    assert f"Before in.sgy After out.{ending}" in words
    assert re.search(r"Add-back [^0]*0.25 ", words)
    assert re.search(r"Band \(Hz\) \(?5, ?90", words)
    assert f"The gate runs from the horizon {horizon.name} to 300 ms." in words
    assert "Outside the gate, every sample equals the input." in words
    assert all(title in words for title in ("Crosslines", "Time slices", "Signal leakage", "Footprint", "Spectra"))
    assert all(title in words for title in ("along a horizon", "Coherence", "kx-ky", "By time window"))


def test_a_shifted_gate_is_measured_where_it_was_processed(tmp_path):
    (tmp_path / "top.txt").write_text("\n".join(f"{i} {x} 200" for i in (101, 140) for x in (2000, 2094)))
    pair = Pair.of(*cube())
    steps = [{"controls": {"gate_top": str(tmp_path / "top.txt"), "gate_top_shift_ms": "-40"}}]
    gates = Gates.recorded(pair, steps)
    np.testing.assert_array_equal(gates.envelope[0], 160)
    assert gates.texts == ["from 40 ms above the horizon top.txt to the last sample"]


def test_each_gate_of_a_chain_is_judged(tmp_path):
    clean, noisy = planes(("cdp", "time"), (32, 256))
    result = noisy.where(noisy.time < 600, clean).where(noisy.time > 450, 0.85 * clean)
    result = history.record(result, "denoise", method="own", controls={"gate_base": 450})
    result = history.record(result, "denoise", method="own", controls={"gate_top": 600})
    found = qc.report(noisy, result, tmp_path / "qc.html")
    assert found == qc.leakage(noisy, result)
    assert re.search(r"lost 1[4-7]% of their amplitude inside the gate of step 1", found.findings[0])
    assert re.search(r"keep (9[7-9]|10[0-2])% of their amplitude inside the gate of step 2", str(found))
    assert "Outside the gates, every sample equals the input." in words_of(tmp_path / "qc.html")


def test_amplitudes_are_extracted_along_a_horizon_and_against_offset():
    clean, _ = planes(("cdp", "offset", "time"), (20, 12, 96))
    cdp, offset = np.ogrid[-9.5:10, -5.5:6]
    dimmed = clean * np.linspace(1, 0.5, 12)[:, None]
    found = ReportData(Pair.of(clean, dimmed), [], Gates(), 4 * (0.3 * 96 + 0.3 * (cdp + offset)))
    np.testing.assert_allclose(mean(found.maps["horizon amplitude Before"]), 0.95, atol=0.051)  # The wavelet's peak.
    before, after = (rms(sums) for sums in found.horizon_profiles[1].values())
    np.testing.assert_allclose(after / before, np.linspace(1, 0.5, 12), rtol=1e-4)


def test_a_report_holds_no_folders_logins_or_credentials(tmp_path):
    _, noisy = planes(("cdp", "time"), (32, 64))
    (folder := tmp_path / "secret folder").mkdir()
    sd.save(noisy, folder / "in.sgy")
    cards = [
        "INPUT /home/secret/my secret/raw.sgy, UNITS M/S, DATE 12/03/2020",
        r"VELOCITIES C:\Users\A Secret\vel.txt   USER: secret",
        "FROM https://secret:secret@example.com/secret/line.sgy?sig=secret",
        *text.wrapped(f"seisdask 0.1.0 denoise drr gate_top=/data/{'secret' * 30}/old.txt"),
    ]
    with open(folder / "in.sgy", "r+b") as file:
        file.write(text.new_text(cards))
    before = sd.open(folder / "in.sgy")
    after = history.record(before, "nmo", velocity={"file": "s3://secret:secret@secret/picks.csv?token=secret"})
    after = history.record(after, "denoise", method="own", controls={"gate_base": "secret/base.txt"})
    qc.report(before, after, tmp_path / "qc.html")
    words = words_of(tmp_path / "qc.html")
    assert "secret" not in words.lower()
    assert all(name in words for name in ("in.sgy", "vel.txt", "line.sgy", "old.txt", "picks.csv", "base.txt"))
    assert "INPUT raw.sgy, UNITS M/S, DATE 12/03/2020" in words


def test_only_the_steps_between_the_surveys_are_listed(tmp_path):
    _, noisy = planes(("cdp", "time"), (32, 64))
    sd.save(sd.denoise(noisy, "mssa"), tmp_path / "first.sgy")
    first = sd.open(tmp_path / "first.sgy").compute()
    sd.save(sd.denoise(first, "drr"), tmp_path / "second.sgy")
    assert [step["method"] for step in provenance.steps_between(Pair.of(first, tmp_path / "second.sgy"))] == ["drr"]


def test_a_horizon_that_is_not_a_local_file_is_not_opened():
    pair = Pair.of(*cube())
    gates = Gates.recorded(pair, [{"controls": {"gate_top": "memory://top.txt"}}])
    assert not gates.each
    assert "not found" in gates.note


def test_a_reconstruction_gets_fold_maps_and_gathers(tmp_path):
    clean, noisy = planes(("inline", "crossline", "offset_x", "offset_y", "time"), (8, 8, 6, 6, 48), missing=0.7)
    found = qc.report(noisy, clean, tmp_path / "qc.html")
    assert not found.flagged
    assert f"{np.sum(~noisy.values.any(axis=-1)):,} missing traces filled" in str(found)
    assert 'id="fold"' in (tmp_path / "qc.html").read_text("utf-8")
    assert all(text in words_of(tmp_path / "qc.html") for text in ("Gathers along offset y", "against offset"))


@pytest.mark.parametrize(
    ("dims", "shape", "title"),
    [
        (("cdp", "depth"), (40, 64), "Section"),
        (("shot", "channel", "time"), (2, 24, 48), "Shot records"),
        (("trace", "time"), (1, 50), "Section"),
        (("inline", "crossline", "time"), (2, 2, 1), "Time slices"),
    ],
)
def test_every_geometry_gets_a_report_despite_nan(tmp_path, dims, shape, title):
    clean, noisy = planes(dims, shape)
    qc.report(changed(noisy, (0,) * len(shape), np.nan), clean, tmp_path / "qc.html")
    words = words_of(tmp_path / "qc.html")
    assert title in words
    assert not re.search(r"\bnan\b", words)


def test_an_empty_survey_gets_a_report_that_says_so(tmp_path):
    assert "no live traces" in qc.report(np.zeros((4, 4, 16)), np.zeros((4, 4, 16)), tmp_path / "qc.html").verdict


def test_a_report_replaces_nothing_unasked(tmp_path):
    for name, message in (("qc.html", "--overwrite"), ("out.sgy", "ends in .html")):
        (tmp_path / name).write_text("precious")
        with pytest.raises(sd.SeisdaskError, match=message):
            qc.report(*cube(), tmp_path / name, overwrite=name == "out.sgy")
        assert (tmp_path / name).read_text() == "precious"
    page.write_page(tmp_path / "qc.html", "new", overwrite=True)
    assert (tmp_path / "qc.html").read_text() == "new"


def test_a_failed_write_leaves_the_old_report_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "qc.html").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(sd.SeisdaskError, match="No space left"):
        page.write_page(tmp_path / "qc.html", "new", overwrite=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("qc.html", "old")]


def test_a_gate_outside_the_survey_is_refused(tmp_path):
    with pytest.raises(sd.SeisdaskError, match="runs from 0 to 380"):
        qc.report(*cube(), tmp_path / "qc.html", gate_top=2000)
