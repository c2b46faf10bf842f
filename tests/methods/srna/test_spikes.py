import numpy as np

from seisdask.methods.srna.spikes import without_spikes
from seisdask.ops.arrays import to_numpy


def test_spikes_go_and_a_sharp_strong_reflection_stays(to_backend):
    phase = (np.pi * 0.15 * (np.arange(256) - 60)) ** 2
    traces = 50 * (1 - 2 * phase) * np.exp(-phase) + np.random.default_rng(0).standard_normal((20, 256))
    spiked = traces.astype(np.float32)
    spiked[::2, [120, 200]] += [15, -30]
    spectrum = np.mean(np.abs(np.fft.rfft(traces)) ** 2, axis=0)
    result = to_numpy(without_spikes(to_backend(spiked.T), to_backend(np.ones(spiked.T.shape, bool)), spectrum)).T
    np.testing.assert_array_equal(result[:, 50:70], spiked[:, 50:70])
    assert np.abs(result - traces).max() < 6


def test_no_sample_grows():
    rng = np.random.default_rng(0)
    traces = (rng.standard_normal((50, 256)) * np.where(np.arange(256) > 200, 100, 0.01)).astype(np.float32)
    spectrum = (np.fft.rfftfreq(256) < 0.4).astype(float)
    assert np.all(np.abs(without_spikes(traces.T, np.ones(traces.T.shape, bool), spectrum).T) <= np.abs(traces))
