import numpy as np
import pytest

import seisdask as sd
from seisdask import SeisdaskError, qc
from seisdask.qc.metrics.measures import local_similarity
from tests.qc.surveys import cube


def test_the_measures_take_paths(tmp_path):
    clean, noisy = cube()
    sd.save(noisy, tmp_path / "noisy.sgy")
    for measure in (qc.snr, qc.psnr, qc.ssim):
        assert measure(clean, tmp_path / "noisy.sgy") == measure(clean, noisy)


def test_psnr_is_the_mean_over_the_time_slices_that_differ():
    clean = np.ones((4, 5, 3)) * [1, -1, 0]
    assert qc.psnr(clean, clean + np.array([0.2, 0.02, 0])) == pytest.approx(30)


def test_a_tenth_of_the_amplitude_lost_is_20_db():
    clean, _ = cube()
    assert qc.snr(clean, 0.9 * clean) == pytest.approx(20, abs=1e-4)
    assert qc.snr(clean, 0.9 * clean.sel(inline=slice(110, 120))) == pytest.approx(20, abs=1e-4)


def test_a_perfect_result_has_perfect_measures():
    clean, _ = cube()
    assert (qc.snr(clean, clean), qc.psnr(clean, clean), qc.ssim(clean, clean)) == (np.inf, np.inf, pytest.approx(1))


def test_ssim_of_an_offset_is_its_luminance_term():
    clean = np.ones((20, 20, 2)) * [1, 3]
    expected = np.mean([(2 * a * (a + 1) + 0.02**2) / (a**2 + (a + 1) ** 2 + 0.02**2) for a in (1, 3)])
    assert qc.ssim(clean, clean + 1) == pytest.approx(expected)


def test_ssim_falls_as_noise_grows_at_any_scale():
    clean, noisy = cube()
    assert qc.ssim(clean, noisy) < qc.ssim(clean, (clean + noisy) / 2) < 1
    assert qc.ssim(1e6 * clean, 1e6 * noisy) == pytest.approx(qc.ssim(clean, noisy), rel=1e-4)


def test_arrays_of_different_shapes_are_refused():
    with pytest.raises(SeisdaskError, match=r"\(4, 8\).*\(8,\)"):
        qc.snr(np.ones((4, 8)), np.ones(8))


def test_local_similarity_tells_like_from_opposite_unrelated_and_empty():
    first, other = np.random.default_rng(0).standard_normal((2, 40, 400), np.float32)
    second = np.hstack([1e-3 * first[:, :100], -first[:, 100:200], other[:, 200:300], 0 * first[:, 300:]])
    similarity = local_similarity(first, second, (7, 15))
    means = [similarity[:, start + 10 : start + 90].mean() for start in range(0, 400, 100)]
    assert means == pytest.approx([1, -1, 0, 0], abs=0.05)
