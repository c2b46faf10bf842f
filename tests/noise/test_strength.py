import numpy as np
import pytest

import seisdask as sd
from seisdask.core.survey import as_survey
from seisdask.synthetic import synthetic

CLEAN, NOISY = (cube[0] for cube in synthetic((1, 96, 256), noise=0.6, footprint=0))
SHALLOW, DEEP = np.s_[:, :80], np.s_[:, -80:]
END_MS = float(NOISY.time[-1])


def removed(method, **keywords):
    return (NOISY - sd.denoise(NOISY, method, **keywords)).values


@pytest.mark.parametrize("method", ["fk", "drr", "srna"])
def test_any_method_s_strength_can_vary_with_time(method):
    usual = removed(method)
    varied = removed(method, strength=[(0.4 * END_MS, 0.5), (0.6 * END_MS, 4)])
    np.testing.assert_allclose(varied[SHALLOW], 0.5 * usual[SHALLOW], atol=1e-4)
    assert varied[DEEP].std() > 1.03 * usual[DEEP].std()


def test_a_strength_of_zero_changes_nothing():
    np.testing.assert_allclose(removed("drr", strength=0), 0, atol=1e-5)


def test_one_number_goes_to_a_method_s_own_strength():
    np.testing.assert_array_equal(removed("fk", strength=3), removed(sd.methods.Fk(strength=3)))


def test_times_that_do_not_rise_are_refused():
    with pytest.raises(sd.SeisdaskError, match="strength needs"):
        removed("fk", strength="500:1,100:2")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("lazy", [False, True])
def test_steps_whose_gates_abut_leave_no_band_of_noise(order, lazy):
    result, middle = as_survey(NOISY).chunk() if lazy else NOISY, round(END_MS / 2)
    for gate in ({"gate_base": middle}, {"gate_top": middle})[::order]:
        result = sd.denoise(result, "fk", **gate)
    seam = {"time": slice(middle - 40, middle + 40)}
    errors = [(each - CLEAN).sel(seam).std("crossline").max() for each in (result, sd.denoise(NOISY, "fk"))]
    assert errors[0] < 1.4 * errors[1]


def test_a_gate_that_abuts_nothing_changes_nothing_outside_it():
    first = sd.denoise(NOISY, "fk", gate_base=100)
    above = {"time": slice(0, 299)}
    np.testing.assert_array_equal(sd.denoise(first, "fk", gate_top=300).sel(above), first.sel(above))


def test_a_mute_stays_at_zero_at_any_strength():
    muted = NOISY.values * (np.arange(256) > 40)
    result = sd.denoise(muted, "drr", strength=3)
    assert not result[:, :41].any()
    assert sd.qc.snr(CLEAN.values[:, 41:], result[:, 41:]) > 9
