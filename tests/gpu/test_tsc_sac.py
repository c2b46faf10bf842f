from unittest import mock

import numpy as np
import pytest

from seisdask.methods.tsc_sac import band, dictionary, pursuit, pursuit_cuda
from seisdask.methods.tsc_sac.method import KTsvd, TscSac
from seisdask.methods.tsc_sac.patches import Patches
from tests.gpu.simulator import assert_fused_equals_array_form
from tests.gpu.stacks import assert_stacked_equals_single, counts_of, unlike_windows
from tests.methods.tsc_sac.test_pursuit import normal

WINDOWS, TUBES, FREQUENCIES, ATOMS, TRACES, COUNT = 2, 20, 3, 5, 6, 4


@pytest.mark.parametrize(("method", "shape"), [(TscSac(), (48, 96)), (TscSac(), (14, 14, 64)), (KTsvd(), (48, 96))])
def test_a_stack_gives_what_each_window_would_alone(method, shape):
    assert_stacked_equals_single(method, unlike_windows(method, shape, gaps=0.2))


def test_windows_with_nothing_to_learn_leave_their_neighbours_alone():
    stack = unlike_windows(TscSac(), (48, 96), 3)
    stack.data[0] = np.random.default_rng(0).standard_normal(stack.shape)
    stack.live[1] = (np.arange(48) % 9 == 0)[:, None]
    stack.data[~stack.live] = 0
    assert_stacked_equals_single(TscSac(), stack.with_live(stack.live))


@pytest.mark.parametrize("count", [2, 8])
def test_the_hosts_work_does_not_grow_with_the_stack(count):
    counts = counts_of(TscSac(), unlike_windows(TscSac(), (48, 96), count, gaps=0.2))
    assert counts.calls < 800
    assert counts.waits <= 6
    assert counts.uploads < 45
    assert counts.bytes_to_host < 1200 * count


def coded(most=3):
    """Patches with gaps, of which one is dead, and what they take."""
    rng = np.random.default_rng(0)
    atoms = normal(rng, WINDOWS, FREQUENCIES, ATOMS, TRACES)
    atoms = pursuit.Atoms.of(atoms / np.linalg.norm(atoms, axis=-1, keepdims=True))
    live = rng.random((WINDOWS, COUNT, TRACES)) > 0.15
    live[0, 1], live[1, 0] = False, True
    places = rng.integers(TUBES - TRACES, size=(WINDOWS, COUNT, 1)) + np.arange(TRACES)
    coherence = np.float32([[2, 2, *[0.1] * 5], [2, 2, *[0.25] * 5]])
    inside = rng.random((WINDOWS, COUNT), np.float32)
    given = normal(rng, WINDOWS, TUBES, FREQUENCIES), Patches(places, live, inside), atoms, most, coherence, inside
    found = pursuit.pursue(*given)
    assert len(np.unique(np.sum(found.support >= 0, axis=-1))) > 2
    return given, found


def up_to_last_atom(tubes, found):
    return np.where((found.support >= 0)[..., None], tubes, 0)


@pytest.mark.parametrize("shared_bytes", [pursuit_cuda.SHARED_BYTES, 0])
def test_the_fused_pursuit_takes_the_same_atoms(shared_bytes):
    def defined(found):
        return found._replace(correlations=up_to_last_atom(found.correlations, found))

    with mock.patch.multiple(pursuit_cuda, SHARED_BYTES=shared_bytes, _LANES=3, _MOST_ROWS=2, _LARGE_BLOCKS=3):
        assert_fused_equals_array_form(pursuit.pursue, *coded()[0], compare=defined)


@pytest.mark.parametrize(("most", "wiener"), [(3, False), (9, True)])
def test_the_fused_fit_gives_the_same_tubes(most, wiener):
    (_, patches, atoms, *_), found = coded(most)
    noise, signal = np.random.default_rng(0).random((2, WINDOWS, FREQUENCIES), np.float32)
    given = patches.live, atoms, found, pursuit.Prior(noise, signal, patches.inside) if wiener else None
    assert_fused_equals_array_form(pursuit.fit, *given, compare=lambda tubes: up_to_last_atom(tubes, found))


def _steps():
    (spectra, patches, atoms, *_), found = coded()
    rng, weights, places = np.random.default_rng(1), patches.inside, patches.places
    codes = atoms, found.support, pursuit.fit(patches.live, atoms, found)
    sums, _ = pursuit.moments(spectra, patches, *codes, weights)
    noise, shares = rng.random((WINDOWS, FREQUENCIES), np.float32), rng.random((WINDOWS, 9, 5), np.float32)
    matrices = band.covariances(spectra, places, weights)
    matrices[0, 0], matrices[0, 1] = 0, np.diag(np.arange(TRACES))
    return {
        pursuit.moments: (spectra, patches, *codes, weights),
        pursuit.misfits: (spectra, places, *codes, ~patches.live),
        pursuit.overlap_add: (spectra, spectra.real[..., 0].copy(), places[:1], *codes, weights, shares[0, :TRACES, 0]),
        band.patch_energies: (spectra, places),
        band.covariances: (spectra, places, weights),
        band.eigenvalues: (matrices,),
        dictionary.matches: (spectra, places, weights, atoms.by_frequency, True),
        dictionary.best_cover: (shares, np.float32([0.3, 0.9]), np.array([5, 3]), 4),
        dictionary.update_atoms: (atoms.by_frequency.mT.copy(), sums, noise, (TRACES,)),
    }


@pytest.mark.parametrize(
    "step",
    [
        *(pursuit.moments, pursuit.misfits, pursuit.overlap_add),
        *(band.patch_energies, band.covariances, band.eigenvalues),
        *(dictionary.matches, dictionary.best_cover, dictionary.update_atoms),
    ],
    ids=lambda step: step.array_form.__name__,
)
def test_each_fused_step_equals_its_form_on_the_host(step):
    assert_fused_equals_array_form(step, *_steps()[step])
