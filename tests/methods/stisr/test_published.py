import pytest

import seisdask as sd
from seisdask.synthetic.experiments import faulted, spiked
from seisdask.synthetic.measures import snr

pytest.importorskip("torch")


def test_adam_fits_the_signal_and_the_erratic_term_keeps_spikes_out():
    case = spiked(faulted(10, erratic=0, size=20), strength=30)
    given = {"dt_ms": 2, "iterations": 100, "eta": 1e-3, "weight_decay": 0.01, "peak": 1}
    robust, plain = (sd.denoise(case.noisy, "stisr-published", gamma1=gamma1, **given) for gamma1 in (0.11, 1e6))
    assert snr(case.clean, robust) > max(snr(case.clean, plain) + 5, 5)
