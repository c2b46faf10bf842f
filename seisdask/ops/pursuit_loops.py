"""The compiled form of `ops.pursuit` for NumPy. Each patch stops at its own last atom, and stays in cache."""

import numba
import numpy as np

# Added to the squared length of each atom, so that near copies of a chosen atom do not divide by zero.
RIDGE = 1e-4

_compiled = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@_compiled
def pursue(
    dictionary: np.ndarray,
    gram: np.ndarray,
    correlations: np.ndarray,
    patches: np.ndarray,
    live: np.ndarray,
    most: int,
    coherence: np.ndarray,
    enough: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """See `Coder.pursue`. Real and imaginary parts are kept apart, so that loops over atoms vectorise."""
    frequencies, count, atoms = correlations.shape
    traces, ridge = live.shape[1], np.float32(RIDGE)
    support = np.full((count, most), -1, np.int64)
    residual = np.zeros(count, np.float32)
    gram_re, gram_im = gram.real.copy(), gram.imag.copy()
    by_trace = dictionary.transpose(2, 0, 1)
    atom_re, atom_im = by_trace.real.copy(), by_trace.imag.copy()
    re, im = np.empty((frequencies, atoms), np.float32), np.empty((frequencies, atoms), np.float32)
    lengths, gains = np.empty((frequencies, atoms), np.float32), np.empty(atoms, np.float32)
    basis_re = np.empty((most, frequencies, atoms), np.float32)
    basis_im = np.empty((most, frequencies, atoms), np.float32)
    row_re, row_im = np.empty(atoms, np.float32), np.empty(atoms, np.float32)
    dead = np.empty(traces, np.int64)

    for p in range(count):
        missing = 0
        for i in range(traces):
            if not live[p, i]:
                dead[missing] = i
                missing += 1
        if missing == traces:
            continue
        left = np.float32(0)
        for f in range(frequencies):
            for i in range(traces):
                left += patches[f, p, i].real ** 2 + patches[f, p, i].imag ** 2
            for k in range(atoms):
                re[f, k], im[f, k] = correlations[f, p, k].real, correlations[f, p, k].imag
                lengths[f, k] = gram_re[f, k, k] + ridge
            for j in range(missing):
                i = dead[j]
                for k in range(atoms):
                    lengths[f, k] = max(lengths[f, k] - atom_re[i, f, k] ** 2 - atom_im[i, f, k] ** 2, ridge)

        for step in range(most):
            gains[:] = 0
            for f in range(frequencies):
                for k in range(atoms):
                    gains[k] += (re[f, k] ** 2 + im[f, k] ** 2) / lengths[f, k]
            for earlier in range(step):
                gains[support[p, earlier]] = 0
            best, freedom = np.argmax(gains), traces - missing - step
            if not (gains[best] > coherence[freedom] * left and left > enough[freedom]):
                break
            support[p, step] = best
            left -= gains[best]
            if step == most - 1:
                break
            for f in range(frequencies):
                for k in range(atoms):
                    row_re[k], row_im[k] = gram_re[f, best, k], gram_im[f, best, k]
                for j in range(missing):
                    i = dead[j]
                    a, b = atom_re[i, f, best], atom_im[i, f, best]
                    for k in range(atoms):
                        row_re[k] -= a * atom_re[i, f, k] + b * atom_im[i, f, k]
                        row_im[k] -= b * atom_re[i, f, k] - a * atom_im[i, f, k]
                for earlier in range(step):
                    a, b = basis_re[earlier, f, best], basis_im[earlier, f, best]
                    for k in range(atoms):
                        row_re[k] -= a * basis_re[earlier, f, k] + b * basis_im[earlier, f, k]
                        row_im[k] -= a * basis_im[earlier, f, k] - b * basis_re[earlier, f, k]
                scale = np.float32(1) / np.sqrt(lengths[f, best])
                a, b = re[f, best] * scale, im[f, best] * scale
                for k in range(atoms):
                    u, v = row_re[k] * scale, row_im[k] * scale
                    basis_re[step, f, k], basis_im[step, f, k] = u, v
                    re[f, k] -= a * u - b * v
                    im[f, k] -= a * v + b * u
                    lengths[f, k] = max(lengths[f, k] - u * u - v * v, ridge)
        residual[p] = left if left > 0 else 0
    return support, residual


@_compiled
def fit(
    dictionary: np.ndarray,
    gram: np.ndarray,
    correlations: np.ndarray,
    live: np.ndarray,
    support: np.ndarray,
    damping: np.ndarray,
) -> np.ndarray:
    """See `Coder.fit`. Gaussian elimination on the upper triangle of each Hermitian system."""
    frequencies, count, most = damping.shape
    codes = np.zeros((frequencies, count, most), np.complex64)
    normal, right = (
        np.empty((most, most, frequencies), np.complex64),
        np.empty((most, frequencies), np.complex64),
    )
    inverse = np.empty((most, frequencies), np.float32)
    for p in range(count):
        taken = 0
        while taken < most and support[p, taken] >= 0:
            taken += 1
        for a in range(taken):
            for f in range(frequencies):
                right[a, f] = correlations[f, p, support[p, a]]
            for b in range(a, taken):
                for f in range(frequencies):
                    normal[a, b, f] = gram[f, support[p, b], support[p, a]]
        for i in range(live.shape[1] if taken else 0):
            if not live[p, i]:
                for a in range(taken):
                    for b in range(a, taken):
                        for f in range(frequencies):
                            normal[a, b, f] -= (
                                np.conj(dictionary[f, support[p, a], i]) * dictionary[f, support[p, b], i]
                            )
        for a in range(taken):
            for f in range(frequencies):
                inverse[a, f] = np.float32(1) / (max(normal[a, a, f].real, np.float32(0)) + damping[f, p, a])
            for b in range(a + 1, taken):
                for f in range(frequencies):
                    factor = np.conj(normal[a, b, f]) * inverse[a, f]
                    right[b, f] -= factor * right[a, f]
                    for c in range(b, taken):
                        normal[b, c, f] -= factor * normal[a, c, f]
        for a in range(taken - 1, -1, -1):
            for f in range(frequencies):
                value = right[a, f]
                for b in range(a + 1, taken):
                    value -= normal[a, b, f] * codes[f, p, b]
                codes[f, p, a] = value * inverse[a, f]
    return codes


@_compiled
def spread(support: np.ndarray, codes: np.ndarray, atoms: int) -> np.ndarray:
    """See `Coder.spread`."""
    frequencies, count, most = codes.shape
    result = np.zeros((frequencies, count, atoms), np.complex64)
    for f in range(frequencies):
        for p in range(count):
            for step in range(most):
                if support[p, step] < 0:
                    break
                result[f, p, support[p, step]] = codes[f, p, step]
    return result
