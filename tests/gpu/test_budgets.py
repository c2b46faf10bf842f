"""What each kernel asks of the host, against what 50 times the speed of a CPU core leaves time for."""

import pytest

import seisdask as sd
from seisdask.engine.gpu_trial import Trial
from seisdask.engine.tiles import GPU_TILE_SAMPLES
from seisdask.synthetic import synthetic
from tests.gpu.counting import counting
from tests.gpu.pretend import pretend_gpu

# Launches or uploads of 5 microseconds each, for a million samples. A wait takes four times as long.
BUDGETS = {"tlsm": 640, "srna": 800, "stisr": 2200, "tsc-sac": 2900, "rcpd": 7200, "drr": 1600}
# The counts are a stack's, whatever its size, as each method's own test shows. A GPU's tile makes up to four stacks.
MILLIONS_A_STACK = GPU_TILE_SAMPLES / 4 / 1e6


@pytest.mark.parametrize("name", BUDGETS)
def test_a_stack_with_gaps_and_a_mute_stays_within_the_budget(name, monkeypatch):
    survey = synthetic((36, 36, 48), noise=0.5)[1]
    survey[3::7, 5::4], survey[:12, :, :10] = 0, 0
    options = {"window": (20, 20, 48), "overlap": 0.2}
    estimates = sd.estimate(survey, name, **options)
    pretend_gpu(monkeypatch)
    monkeypatch.setattr(Trial, "require_agreement", lambda trial: None)
    with counting() as counts:
        sd.denoise(survey, name, device="cuda", estimates=estimates)
    assert counts.calls > 50
    assert counts.calls + counts.uploads + 4 * counts.waits <= BUDGETS[name] * MILLIONS_A_STACK, counts
