import numpy as np
import pytest

from seisdask.methods.tsc_sac.dictionary import find_tube_band, first_atoms, update_atoms
from seisdask.methods.tsc_sac.published import k_tsvd
from seisdask.ops.arrays import to_numpy
from tests.methods.tsc_sac.test_pursuit import normal, stack


def dipping(wavenumber, frequencies=3):
    return (np.exp(1j * wavenumber * np.outer(1 + np.arange(frequencies), np.arange(16))) / 4).astype(np.complex64)


def likeness(atoms, atom):
    return np.abs(np.sum(atoms * atom[:, None].conj(), axis=-1)).min(axis=0)


def moments(patches, codes):
    return codes.conj().mT @ codes, codes.conj().mT @ patches


def test_an_update_gives_the_atom_of_the_papers_rank_one_tsvd(to_backend):
    rng = np.random.default_rng(0)
    patches = normal(rng, 3, 60, 1) * dipping(0.4)[:, None] + 0.1 * normal(rng, 3, 60, 16)
    start = dipping(0.42)[:, None]
    atom, codes = k_tsvd(patches.mT.astype(complex), start.mT.astype(complex), np.ones((3, 1, 60), complex))
    arrays = start, *moments(patches, codes.mT.astype(np.complex64)), np.zeros(3, np.float32)
    np.testing.assert_allclose(to_numpy(update_atoms(*map(to_backend, arrays), (16,))), atom.mT, atol=1e-4)


def test_shrinking_wavenumbers_takes_noise_out_of_an_atom():
    rng = np.random.default_rng(0)
    codes, truth = normal(rng, 3, 30, 1), dipping(0.4)
    patches = codes * truth[:, None] + 0.5 * normal(rng, 3, 30, 16)
    plain, shrunk = (
        update_atoms(truth[:, None], *moments(patches, codes), np.full(3, noise, np.float32), (16,))
        for noise in (0, 0.5)
    )
    assert 1 - likeness(shrunk, truth) < 0.5 * (1 - likeness(plain, truth))


def test_first_atoms_find_a_faint_dip_beside_a_loud_one_and_louder_noise():
    rng = np.random.default_rng(0)
    patches = 0.02 * normal(rng, 3, 300, 16)
    patches[:, 0::6] += 10 * normal(rng, 3, 50, 1) * dipping(0.4)[:, None]
    patches[:, 1::6] += normal(rng, 3, 50, 1) * dipping(-0.7)[:, None]
    patches[:, 2::30] += 30 * normal(rng, 3, 10, 16)
    atoms = first_atoms(patches, np.arange(300) // 10, (16,), 2, 0.25)
    assert min(likeness(atoms, dipping(k)).max() for k in (0.4, -0.7)) > 0.95


def test_the_band_is_where_traces_are_alike_not_where_they_are_loud():
    rng = np.random.default_rng(0)
    levels = np.float32([9, 1, 3, 1])
    patches = normal(rng, 4, 2000, 16) * levels[:, None, None]
    assert find_tube_band(stack(patches), 2000) is None
    patches[1:3] += 6 * normal(rng, 2, 2000, 1) * dipping(0.4, 2)[:, None]
    band = find_tube_band(stack(patches), 2000)
    assert band.bins.tolist() == [1, 2]
    assert band.noise / band.gains**2 == pytest.approx(2 * levels[1:3] ** 2, rel=0.1)


def test_frequencies_with_next_to_no_noise_do_not_outvote_the_band():
    rng = np.random.default_rng(0)
    patches = normal(rng, 4, 2000, 16) + 6 * normal(rng, 4, 2000, 1) * dipping(0.4, 4)[:, None]
    band = find_tube_band(stack(patches * np.float32([1, 1, 0.02, 0.002])[:, None, None]), 2000)
    assert band.bins.tolist() == [0, 1, 2]
    assert band.noise[2] < 0.02 * band.unit
