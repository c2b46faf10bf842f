import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import seisdask as sd
from seisdask.auto import method as auto
from seisdask.auto import search as auto_search
from seisdask.auto.candidates import fitting_methods, price_db
from seisdask.auto.cubes import cube_shape, read_cubes
from seisdask.auto.method import Auto
from seisdask.core.survey import as_survey
from seisdask.engine.combination import Combination
from seisdask.engine.options import FillOptions, Options
from seisdask.engine.plan import Plan
from seisdask.synthetic import synthetic

SHAPE = (20, 20, 48)
CLEAN, NOISY = synthetic(SHAPE, noise=0.6, footprint=0)


def run(survey, choice):
    verb = sd.reconstruct if isinstance(choice.options, FillOptions) else sd.denoise
    return verb(survey, choice.method, **choice.options.model_dump(exclude_defaults=True))


def members(choice):
    return [member for stage in choice.method.stages for member in stage]


@pytest.fixture(scope="module")
def choice():
    return Auto().choose(NOISY, Options())


@pytest.fixture
def few_methods(monkeypatch):
    """The quick ones, where a test is not about which wins."""
    monkeypatch.setattr(auto, "worth_trying", lambda axes, filling, found: ["drr"] if filling else ["tlsm", "drr"])


def test_it_is_about_as_good_as_the_best_method_and_says_why(choice):
    best = max(sd.qc.snr(CLEAN, sd.denoise(NOISY, name)) for name in fitting_methods(2, False))
    assert sd.qc.snr(CLEAN, run(NOISY, choice)) > best - 0.5
    assert "random noise" in choice.reasons[0]
    assert all(name in choice.reasons[1] for name in ("fk", "dip-steered", "tsc-sac", "stisr"))
    assert choice.reasons[-1].startswith("Chose")


def test_the_choice_does_not_depend_on_scale_or_laziness(choice):
    again = Auto().choose((NOISY * 1e6).chunk(inline=7), Options())
    assert (again.method, again.options) == (choice.method, choice.options)


def test_clean_data_are_left_alone():
    clean = synthetic((40, 40, 64))[0]
    found = Auto().choose(clean, Options())
    assert found.method == Combination()
    assert "clean" in found.reasons[0]
    np.testing.assert_allclose(sd.denoise(clean, "auto"), clean, rtol=1e-6)


def test_footprint_is_removed_unless_it_is_to_be_kept(few_methods):
    clean, striped = synthetic((32, 32, 32), footprint=0.8)
    removing, keeping = (Auto(footprint=noise).choose(striped, Options()) for noise in (True, False))
    assert "footprint along inlines" in removing.reasons[0]
    assert "footprint" not in " ".join(keeping.reasons)
    assert sd.qc.snr(clean, run(striped, removing)) > 10 > 4 > sd.qc.snr(clean, run(striped, keeping))


def test_spikes_are_found(few_methods):
    spikes = 10 * (np.random.default_rng(3).random(SHAPE) < 0.02)
    assert "spikes in 2" in Auto().choose(as_survey(NOISY + spikes), Options()).reasons[0]


def test_unrelated_traces_are_cleaned_one_by_one(cases):
    case = cases.traces(12)
    survey = as_survey(case.noisy, dt_ms=1)
    found = Auto().choose(survey, Options())
    assert "no likeness" in found.reasons[0]
    assert cases.snr(case.clean, run(survey, found).values) > 12


def test_gaps_are_filled_and_footprint_is_removed_first(few_methods):
    clean, striped = synthetic((32, 32, 32), footprint=0.8)
    live = np.random.default_rng(4).random((32, 32)) > 0.2
    survey = as_survey(striped, live=live)
    found = Auto().choose(survey, FillOptions())
    assert found.method.stages[0][0].method == "tlsm"
    assert sd.qc.snr(clean.values[~live], run(survey, found).values[~live]) > 8


def test_reconstructing_a_complete_survey_chooses_a_method_that_can_fill(few_methods):
    assert sd.qc.snr(CLEAN, sd.reconstruct(NOISY, "auto")) > sd.qc.snr(CLEAN, NOISY) + 3


def test_clean_data_with_gaps_keep_their_recorded_traces(few_methods):
    clean = np.broadcast_to(CLEAN.values[0, 0], SHAPE)
    live = np.random.default_rng(5).random(SHAPE[:2]) > 0.1
    result = sd.reconstruct(clean, "auto", live=live)
    np.testing.assert_array_equal(result[live], clean[live])
    assert sd.qc.snr(clean, result) > 25


def test_a_given_window_is_the_one_that_each_method_sees(few_methods):
    striped = synthetic((32, 32, 32), footprint=0.8)[1]
    found = Auto().choose(striped, Options(window=(24, 24, 32), overlap=0.5, add_back=0.1))
    assert {(member.window, member.overlap) for member in members(found)} == {((24, 24, 32), (0.5,) * 3)}
    assert found.options.add_back == 0.1
    assert run(striped, found).shape == striped.shape


def test_only_the_frequencies_in_a_band_gate_count(few_methods):
    low = NOISY.copy(data=CLEAN.values + gaussian_filter1d(NOISY.values - CLEAN.values, 4))
    inputs = [Auto().choose(low, Options(band_hz=band)).reasons[2].split()[-1] for band in ((0, 10), (25, 45))]
    assert float(inputs[1][:-1]) > float(inputs[0][:-1]) + 10


def test_each_part_of_a_domain_is_tried_and_processed_on_its_own(few_methods):
    shots = xr.DataArray(NOISY.values[:4], dims=("shot", "channel", "time"))
    survey = as_survey(shots, dt_ms=4)
    found = Auto().choose(survey, Options(domain="shot"))
    assert "4 test cubes of 20 x 48" in found.reasons[2]
    assert sd.qc.snr(run(survey, found)[1], run(survey[1:2], found)[0]) > 20  # Only the noise model differs.


def test_test_cubes_lie_in_the_gate_on_live_traces_and_carry_the_gain():
    live = np.zeros((60, 60), bool)
    live[35:, :25] = True
    survey = as_survey(np.ones((60, 60, 400), np.float32), dt_ms=4, live=live)
    cubes = read_cubes(
        Plan(survey, Combination(), Options(gate_top=800, gate_base=1200, gain_power=1)), (10, 10, 50), 3
    )
    assert len(cubes) == 3
    for cube in cubes:
        times = survey.time.values[cube.region[-1]]
        assert cube.patch.live.mean() > 0.6
        assert 800 <= times[0] < times[-1] <= 1200
        np.testing.assert_allclose(cube.patch.data.max(axis=(0, 1)) * cube.patch.scale, times / 1000, rtol=1e-5)


def test_the_search_does_not_grow_with_the_survey(monkeypatch, few_methods):
    monkeypatch.setattr(auto, "_TRIAL_SAMPLES", 16_000)
    tried, try_member = [], auto_search.try_member

    def counting(scorer, member):
        tried[-1] += sum(patch.data.size for patch in scorer.inputs)
        return try_member(scorer, member)

    monkeypatch.setattr(auto_search, "try_member", counting)
    for side in (200, 2000):
        tried.append(0)
        noise = da.random.default_rng(0).standard_normal((side, side, 32), chunks=(100, 100, 32), dtype=np.float32)
        Auto().choose(as_survey(xr.DataArray(noise + CLEAN.values[0, 0, :32], dims=CLEAN.dims), dt_ms=4), Options())
    assert 0 < max(tried) < 12 * 16_000


@pytest.mark.parametrize("limits", [(5000, 5000, 3000), (3, 9000, 1500), (1, 1, 10**7), (200, 200, 16, 16, 1000)])
def test_a_test_cube_keeps_to_its_budget(limits):
    shape = cube_shape(limits, 400_000)
    assert 300_000 < np.prod(shape) < 500_000
    assert all(side <= limit for side, limit in zip(shape, limits, strict=True))


@pytest.mark.filterwarnings("ignore::seisdask.SeisdaskWarning")
@pytest.mark.parametrize("shape", [(50,), (3, 40), (2, 2, 3), (9, 1, 30), (12, 12, 1), (4, 3, 3, 3, 16)])
@pytest.mark.parametrize("verb", [sd.denoise, sd.reconstruct])
def test_tiny_and_odd_surveys_give_finite_results(shape, verb):
    data = np.random.default_rng(6).standard_normal(shape, np.float32)
    for values in (data, np.ones_like(data), np.zeros_like(data)):
        result = verb(values, "auto")
        assert result.shape == shape
        assert np.isfinite(result).all()


def test_a_dear_method_must_gain_more_on_a_large_survey():
    assert price_db(["tsc-sac"], 50_000) - price_db(["fk"], 50_000) < 0.01
    assert price_db(["tsc-sac"], 10**10) - price_db(["fk"], 10**10) > 0.4


def test_on_a_huge_survey_it_takes_fewer_methods_than_on_a_small_one(monkeypatch, choice):
    monkeypatch.setattr(auto_search, "price_db", lambda names, samples: price_db(names, 10**12) * 20)
    assert "sac" not in Auto().choose(NOISY, Options()).reasons[-1]
    assert "sac" in choice.reasons[-1]


def test_it_is_the_default_method(few_methods):
    np.testing.assert_array_equal(sd.denoise(NOISY[0]), sd.denoise(NOISY[0], "auto"))


def test_regular_gaps_go_to_the_method_that_unfolds_aliases():
    survey = as_survey(NOISY[0], live=np.arange(20) % 2 == 0)
    assert Auto().choose(survey, FillOptions()).method.name == "fk-fill"


@pytest.mark.parametrize(("kind", "least"), [("band", 12.5), ("cone", 10.0)])
def test_on_a_field_section_it_beats_its_best_member(field, kind, least):
    case = field.with_noise(field.recorded("teapot"), kind)
    result = sd.qc.snr(case.clean, sd.denoise(case.noisy, dt_ms=4))
    assert result > max(least, sd.qc.snr(case.clean, sd.denoise(case.noisy, "fk", dt_ms=4)))


def test_it_finds_a_use_for_the_methods_for_shots_and_no_false_one(field, monkeypatch):
    monkeypatch.setattr(auto, "worth_trying", lambda axes, filling, found: ["fk-fill" if filling else "fk"])

    def first_step(case, options):
        reason = Auto().choose(as_survey(case.noisy, dt_ms=4), options).reasons[-1]
        return reason.removeprefix("Chose ").replace(".", ",").split(",")[0]

    assert first_step(field.with_bursts(field.recorded("viking")), Options()) == "bursts"
    assert first_step(field.with_ground_roll(field.recorded("teapot")), Options()) == "ground-roll"
    assert first_step(field.with_noise(field.recorded("viking"), "cone"), Options()) != "ground-roll"
    assert first_step(field.with_gaps(field.recorded("gom"), "random-30"), FillOptions()) != "ground-roll"
