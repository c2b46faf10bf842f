"""Saving a chain of lazy steps."""

import numpy as np
import pytest

import seisdask as sd
from seisdask.core import history
from seisdask.core.survey import as_survey
from seisdask.engine import tiles
from seisdask.engine.options import FillOptions, Options
from seisdask.jobs.run import Prepared, run
from seisdask.jobs.spec import Input, Job, MethodStep, Output, PrestackStep
from seisdask.runtime import chunk_store
from tests.prestack.shots import VELOCITY, Shots
from tests.toys import Fussy, Scale, Smooth, Watched, noise

WINDOW = (8, 8, 32)
WINDOWS = 3 * 3


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "FEWEST_TILE_SAMPLES", 0)
    monkeypatch.setattr("seisdask.io.blocks.BLOCK_BYTES", 12_000)
    monkeypatch.setattr("seisdask.io.write.zarr_writer.CHUNK_BYTES", 6_000)


@pytest.fixture
def survey(tmp_path):
    sd.save(noise(20, 20, 24), tmp_path / "in.sgy", dt_ms=4)
    return sd.open(tmp_path / "in.sgy")


@pytest.fixture
def stores(monkeypatch):
    """For each store that is written, how many others hold samples when it is begun."""
    found, write = {}, chunk_store._write

    def noting(folder, *chunk):
        found.setdefault(folder, sum(bool(other.names()) for other in list(found)))
        write(folder, *chunk)

    monkeypatch.setattr(chunk_store, "_write", noting)
    return found


def watched(tmp_path, name):
    (tmp_path / name).mkdir(exist_ok=True)
    return Watched(folder=str(tmp_path / name))


def cleaned(survey, method=None, **keywords):
    return sd.denoise(survey, method or Fussy(), window=WINDOW, **keywords)


def saved(result, path):
    sd.save(result, path)
    assert not path.with_name(path.name + ".partial").exists()
    return sd.open(path)


@pytest.mark.parametrize("fails", ["first", "second"])
def test_a_chain_resumes_in_whichever_method_it_stopped(survey, tmp_path, fails):
    methods = {name: watched(tmp_path, name) for name in ("first", "second")}

    def chain(survey, first, second):
        return 2 * cleaned(cleaned(survey, first).sel(time=slice(8, None)) + 1, second)

    (tmp_path / fails / "fail").write_text("5")
    with pytest.raises(sd.SeisdaskError, match="told to fail"):
        sd.save(chain(survey, **methods), tmp_path / "out.zarr")
    (tmp_path / fails / "fail").unlink()
    result = saved(chain(sd.open(tmp_path / "in.sgy"), **methods), tmp_path / "out.zarr")
    assert [len(each.calls()) for each in methods.values()] == [WINDOWS, WINDOWS]
    np.testing.assert_allclose(result, chain(survey.compute(), Fussy(), Fussy()), atol=1e-5)
    assert [set(step.get("estimates", ())) for step in history.steps(result)] == [{"level"}, {"level"}, set()]


CHAINS = {
    "removed": (lambda x, m: x - cleaned(x, m, add_back=0.2), 0),
    "thinned": (lambda x, m: cleaned(-x, m)[::2, ::-1, 3:], 0),
    "turned": (lambda x, m: cleaned(x, m).transpose("crossline", "inline", "time").clip(-1, 1), 0),
    "by the input's level": (lambda x, m: cleaned(x / x.std(), m) * x.std(), 1),
    "by its own level": (lambda x, m: (y := cleaned(x, m)) / y.std(), 2),
    "used twice": (lambda x, m: (y := cleaned(x, m)) - cleaned(y), 1),
    "running sum": (lambda x, m: cleaned(x, m).cumsum("inline"), 2),
}


@pytest.mark.parametrize("name", CHAINS)
def test_each_window_is_computed_once_and_only_what_must_be_is_stored(survey, tmp_path, stores, name):
    (chain, count), method = CHAINS[name], watched(tmp_path, "calls")
    result, expected = saved(chain(survey, method), tmp_path / "out.sgy"), chain(survey.compute(), Fussy())
    assert (len(method.calls()), len(stores)) == (WINDOWS, count)
    np.testing.assert_allclose(result.transpose(*expected.dims).reindex_like(expected), expected, atol=1e-5)


def test_a_crop_of_a_result_computes_only_the_tiles_on_it(survey, tmp_path):
    method = watched(tmp_path, "calls")
    result = saved(cleaned(cleaned(survey, method), Scale())[:5, :5], tmp_path / "out.zarr")
    assert len(method.calls()) == 4  # Those under the second method's one window.
    np.testing.assert_allclose(result, cleaned(survey.compute())[:5, :5] / 2, atol=1e-5)


def test_a_store_is_deleted_once_the_next_method_has_finished(survey, tmp_path, stores):
    result = survey
    for _ in range(4):
        result = cleaned(result, Scale())
    np.testing.assert_allclose(saved(result, tmp_path / "out.sgy"), survey / 16, atol=1e-6)
    assert list(stores.values()) == [0, 1, 1]


def test_a_reconstruction_finds_its_gaps_without_running_the_method_before_it(survey, tmp_path):
    method, mask = watched(tmp_path, "calls"), np.ones((20, 20, 1), np.float32)
    mask[7, 7] = 0
    result = sd.reconstruct(cleaned(survey * mask, method), Smooth(), fill="all")
    assert not method.calls()
    assert np.argwhere(saved(result, tmp_path / "out.zarr").interpolated.values).tolist() == [[7, 7]]
    assert len(method.calls()) == WINDOWS


@pytest.mark.filterwarnings("ignore::seisdask.SeisdaskWarning")
@pytest.mark.parametrize("as_job", [False, True])
def test_gaps_that_stay_dead_are_dead_for_the_steps_that_follow(tmp_path, as_job):
    live = noise(8, 8, 6) > -1
    sd.save(as_survey(noise(8, 8, 6, 20), dt_ms=4, live=live), tmp_path / "in.zarr")  # Noise cannot be predicted.
    if as_job:
        steps = MethodStep(Smooth(), FillOptions()), MethodStep(Scale(), Options()), PrestackStep("stack", {})
        run(Prepared(Job(Input(path=str(tmp_path / "in.zarr")), steps, (Output(path=str(tmp_path / "out.zarr")),))))
    else:
        gathers = sd.denoise(sd.reconstruct(sd.open(tmp_path / "in.zarr"), Smooth()), Scale())
        sd.save(sd.stack(gathers), tmp_path / "out.zarr")
    np.testing.assert_array_equal(sd.open(tmp_path / "out.zarr").fold, live.sum(axis=-1))


def test_binning_moveout_and_the_stack_run_between_methods_and_resume(tmp_path, stores):
    Shots(shape=(4, 4, 2, 2), samples=120, live_share=1).write(tmp_path / "shots.sgy")
    shots, first, last = sd.open(tmp_path / "shots.sgy", inline_byte=0), *(watched(tmp_path, name) for name in "ab")

    def chain(shots, first, last):
        gathers = sd.denoise(sd.bin(sd.denoise(shots, first)), Scale(), window=(3, 3, 2, 2, 120))
        return sd.denoise(sd.stack(sd.nmo(gathers, VELOCITY)), last)

    (tmp_path / "b" / "fail").write_text("0")
    with pytest.raises(sd.SeisdaskError, match="told to fail"):
        sd.save(chain(shots, first, last), tmp_path / "out.sgy")
    (tmp_path / "b" / "fail").unlink()
    result = saved(chain(shots, first, last), tmp_path / "out.sgy")
    assert len(first.calls()) == len({seed for seed, _ in first.calls()})
    assert len(stores) == 2  # The cleaned shots and the stack. No gathers are stored.
    expected = chain(shots.compute(), Fussy(), Fussy()).values
    np.testing.assert_allclose(result, expected, atol=1e-5 * np.abs(expected).max())
