import numpy as np
import pytest

from seisdask.methods.tsc_sac.band import find_tube_bands
from seisdask.methods.tsc_sac.dictionary import first_atoms, update_atoms
from seisdask.methods.tsc_sac.published import k_tsvd
from seisdask.ops.arrays import to_numpy
from tests.methods.tsc_sac.test_pursuit import normal, one_window


def dipping(wavenumber, frequencies=3):
    return (np.exp(1j * wavenumber * np.outer(1 + np.arange(frequencies), np.arange(16))) / 4).astype(np.complex64)


def likeness(atoms, atom):
    return np.abs(np.sum(atoms * atom[:, None].conj(), axis=-1)).min(axis=0)


def updated(dictionary, patches, codes, noise, move=np.asarray):
    moments = np.moveaxis(codes.conj().mT @ np.concatenate([patches, codes], axis=-1), 0, -1)
    given = dictionary, moments.astype(np.complex64), np.full(3, noise, np.float32)
    return to_numpy(update_atoms(*(move(each[None]) for each in given), (16,)))[0]


def band_of(patches):
    return find_tube_bands(*one_window(patches), np.array([2000]), np.array([2000]))


def test_an_update_gives_the_atom_of_the_papers_rank_one_tsvd(to_backend):
    rng = np.random.default_rng(0)
    patches = normal(rng, 3, 60, 1) * dipping(0.4)[:, None] + 0.1 * normal(rng, 3, 60, 16)
    start = dipping(0.42)[:, None]
    atom, codes = k_tsvd(patches.mT.astype(complex), start.mT.astype(complex), np.ones((3, 1, 60), complex))
    np.testing.assert_allclose(updated(start, patches, codes.mT, 0, to_backend), atom.mT, atol=1e-4)


def test_shrinking_wavenumbers_takes_noise_out_of_an_atom():
    rng = np.random.default_rng(0)
    codes, truth = normal(rng, 3, 30, 1), dipping(0.4)
    patches = codes * truth[:, None] + 0.5 * normal(rng, 3, 30, 16)
    plain, shrunk = (updated(truth[:, None], patches, codes, noise) for noise in (0, 0.5))
    assert 1 - likeness(shrunk, truth) < 0.5 * (1 - likeness(plain, truth))


def test_first_atoms_find_a_faint_dip_beside_a_loud_one_and_louder_noise():
    rng = np.random.default_rng(0)
    patches = 0.02 * normal(rng, 3, 300, 16)
    patches[:, 0::6] += 10 * normal(rng, 3, 50, 1) * dipping(0.4)[:, None]
    patches[:, 1::6] += normal(rng, 3, 50, 1) * dipping(-0.7)[:, None]
    patches[:, 2::30] += 30 * normal(rng, 3, 10, 16)
    (spectra, window), frames = one_window(patches), np.arange(300)[None] // 10
    (atoms,) = first_atoms(spectra, window.places, np.array([300]), frames, (16,), 2, np.float32([0.25]))
    assert min(likeness(atoms, dipping(k)).max() for k in (0.4, -0.7)) > 0.95


def test_the_band_is_where_traces_are_alike_not_where_they_are_loud():
    rng = np.random.default_rng(0)
    levels = np.float32([9, 1, 3, 1])
    patches = normal(rng, 4, 2000, 16) * levels[:, None, None]
    assert not band_of(patches).bins.size
    patches[1:3] += 6 * normal(rng, 2, 2000, 1) * dipping(0.4, 2)[:, None]
    band = band_of(patches)
    assert band.bins.tolist() == [[1, 2]]
    assert band.noise[0] / band.gains[0] ** 2 == pytest.approx(2 * levels[1:3] ** 2, rel=0.1)


def test_frequencies_with_next_to_no_noise_do_not_outvote_the_band():
    rng = np.random.default_rng(0)
    patches = normal(rng, 4, 2000, 16) + 6 * normal(rng, 4, 2000, 1) * dipping(0.4, 4)[:, None]
    band = band_of(patches * np.float32([1, 1, 0.02, 0.002])[:, None, None])
    assert band.bins.tolist() == [[0, 1, 2]]
    assert band.noise[0, 2] < 0.02 * band.units[0]
