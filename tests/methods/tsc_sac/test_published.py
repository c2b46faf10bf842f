import numpy as np

from seisdask.methods.tsc_sac.published import (
    from_fourier,
    k_tsvd,
    random_dictionary,
    scalar_products,
    to_fourier,
    tsc_omp,
    tube_norms,
)
from seisdask.ops.fourier import bin_copies
from tests.toys import noise


def test_the_coherence_is_the_scalar_product_of_equation_10_with_atoms_of_unit_norm():
    d, residual = random_dictionary(5, 3, 12, seed=1), noise(5, 4, 12).astype(float)
    atoms = from_fourier(d * np.sqrt(bin_copies(12) / 12)[:, None, None], 12)
    np.testing.assert_allclose(np.linalg.norm(atoms, axis=(0, 2)), 1)
    products = scalar_products(d.conj().mT @ to_fourier(residual), 12)
    np.testing.assert_allclose(products, np.abs(np.einsum("iak,ijk->aj", atoms, residual)), atol=1e-10)


def test_the_pursuit_finds_the_atoms_of_a_sparse_slice_and_stops():
    d, x = random_dictionary(16, 8, 12, seed=1), to_fourier(noise(8, 5, 12).astype(float))
    x[:, [0, 1, 3, 4, 5, 7]] = 0
    np.testing.assert_allclose(tsc_omp(d @ x, d, tube_norms, lambda best, left: best > 0.1 * left), x, atol=1e-8)


def test_an_unused_atom_starts_again_from_the_slice_that_is_fitted_worst():
    y = to_fourier(noise(6, 3, 8) * np.array([1.0, 5, 1])[:, None])
    d, x = k_tsvd(y, random_dictionary(6, 1, 8, seed=1), np.zeros((5, 1, 3), complex))
    np.testing.assert_allclose(d @ x, y * [0, 1, 0], atol=1e-10)
