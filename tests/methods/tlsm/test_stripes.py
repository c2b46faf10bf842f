import numpy as np
import pytest

from seisdask.methods.tlsm import published
from seisdask.methods.tlsm.coefficients import from_cosines, to_cosines
from seisdask.methods.tlsm.strip import gradient_across, integrate_across
from seisdask.methods.tlsm.stripes import stripe_direction
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.kept_frequencies import Bands

pytestmark = pytest.mark.filterwarnings("error")


def direction(*cubes):
    return stripe_direction((cube.astype(np.float32), cube != 0) for cube in cubes)


def random(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def test_the_direction_is_named_for_the_lines_that_stripes_follow():
    noise, by_inline, by_crossline = random(32, 40, 48), random(32, 1, 48, seed=1), random(1, 40, 48, seed=2)
    assert direction(noise) == "none"
    assert direction(noise + by_inline) == "inline"
    assert direction(noise + by_crossline) == "crossline"
    assert direction(noise + by_inline + by_crossline) == "both"


def test_footprint_in_the_shallow_windows_alone_is_found():
    noise = random(24, 24, 32)
    assert direction(noise + random(24, 1, 32, seed=1), noise, noise, noise) == "inline"


def test_a_regular_spacing_of_eight_lines_is_found(cases):
    case = cases.curved(10)
    stripes = 0.3 * case.clean.std() * np.sin(np.pi / 4 * np.arange(48))[:, None, None] * random(256)
    assert direction(case.noisy + stripes) == "inline"


def test_faults_steep_dips_and_gaps_are_not_footprint(cases):
    for case in (cases.faulted(10, 0, 48), cases.crossing(), cases.curved(20, missing=0.3)):
        assert direction(case.noisy) == "none"
        assert stripe_direction([(case.clean, np.ones(case.clean.shape, bool))]) == "none"


def test_windows_too_small_or_empty_show_no_footprint():
    assert direction() == direction(random(4, 30, 30)) == direction(np.zeros((16, 16, 16))) == "none"


def test_the_gradient_is_the_papers_without_its_wrap_and_can_be_undone():
    cube = random(10, 4, 12)
    cube -= cube.mean(axis=0)
    coefficients = to_cosines(cube[None])
    steps = gradient_across(coefficients, bands := Bands.whole(coefficients))
    np.testing.assert_allclose(np.moveaxis(steps[0], 0, -1), published.gradient(cube, 0)[:-1], atol=1e-5)
    np.testing.assert_allclose(from_cosines(integrate_across(steps, bands), cube.shape)[0], cube, atol=1e-5)


def test_stand_ins_continue_a_stripe_and_leave_live_samples_alone():
    cube, live = np.repeat(random(12, 1, 5), 20, axis=1), np.ones((12, 20, 5), bool)
    live[4, 8:11] = False
    filled = fill_from_neighbours(cube * live, live, preferred_axis=1)
    np.testing.assert_array_equal(filled[live], cube[live])
    np.testing.assert_allclose(filled, cube, atol=0.02)
