"""TSC-SAC (He and others, 2021) as printed, in float64, with its misprints mended.

A tensor is (traces, lateral slices, tube). The slices are overlapping patches, and tubes run along time.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import beta


def to_fourier(tensor):
    """Frontal slices first, scaled so that sums of squares are those of the tensor."""
    length = tensor.shape[-1]
    return np.moveaxis(np.fft.rfft(tensor, norm="ortho") * np.sqrt(_copies(length)), -1, 0)


def from_fourier(slices, length):
    return np.fft.irfft(np.moveaxis(slices, 0, -1) / np.sqrt(_copies(length)), length, norm="ortho")


def _copies(length):
    bins = np.arange(length // 2 + 1)
    return np.where((bins == 0) | (2 * bins == length), 1, 2)


def tsc_omp(y, d, thresholds):
    """Algorithm 2 on Fourier slices. Step t goes on where the squared coherence exceeds thresholds[t]."""
    x = np.zeros((len(y), d.shape[2], y.shape[2]), complex)
    residual, active, chosen = y, np.arange(y.shape[2]), np.zeros((y.shape[2], 0), int)
    for threshold in thresholds:
        tubes = np.sum(np.abs(d.conj().mT @ residual) ** 2, axis=0)  # Equation 13.
        energy = np.sum(np.abs(residual) ** 2, axis=(0, 1))
        go_on = (tubes.max(axis=0) > threshold * energy) & (energy > 1e-18)  # Equation 10.
        active, chosen = active[go_on], np.column_stack([chosen, tubes.argmax(axis=0)])[go_on]
        atoms = np.moveaxis(d[:, :, chosen], 1, 2)
        wanted = y[:, :, active].mT[..., None]
        codes = np.linalg.solve(atoms.conj().mT @ atoms, atoms.conj().mT @ wanted)  # Equation 16.
        x[:, chosen, active[:, None]] = codes[..., 0]
        residual = (wanted - atoms @ codes)[..., 0].mT  # Equation 17.
    return x


def k_tsvd(y, d, x):
    """Lines 6 to 12 of Algorithm 1: each atom and its coefficients from a rank-one t-SVD."""
    d, x = d.copy(), x.copy()
    residual = y - d @ x
    for i in range(d.shape[2]):
        users = np.flatnonzero(np.any(x[:, i], axis=0))
        if users.size:
            z = residual[:, :, users] + d[:, :, [i]] * x[:, [i]][..., users]  # Equations 21 and 22.
            u, s, vh = np.linalg.svd(z, full_matrices=False)  # Equation 23.
            d[:, :, i], x[:, i, users] = u[:, :, 0], s[:, :1] * vh[:, 0]  # Equation 24.
            residual[:, :, users] = z - d[:, :, [i]] * x[:, [i]][..., users]
    return d, x


def tsc_sac(data, side=6, tube=32, atoms=32, false_alarm=1e-3, passes=10, training=1500, most=8, seed=0):
    """Algorithm 1, trained on some of the patches. All are then coded and averaged."""
    rng = np.random.default_rng(seed)
    patch = (*[side] * (data.ndim - 1), tube)
    n = side ** (data.ndim - 1)
    times = np.unique([*range(0, data.shape[-1] - tube, tube // 2), data.shape[-1] - tube])
    views = sliding_window_view(np.asarray(data, np.float64), patch)
    views = np.take(views, times, axis=data.ndim - 1)
    y = to_fourier(np.moveaxis(views.reshape(-1, n, tube), 0, 1))
    thresholds = beta.isf(false_alarm / atoms, tube / 2, (n - 1 - np.arange(most)) * tube / 2)

    sample = y[:, :, rng.permutation(y.shape[2])[:training]]
    d = sample[:, :, :atoms] / np.linalg.norm(sample[:, :, :atoms], axis=1, keepdims=True)
    for _ in range(passes):
        d, _ = k_tsvd(sample, d, tsc_omp(sample, d, thresholds))
    blocks = np.array_split(y, -(-y.shape[2] // 2000), axis=2)
    coded = np.concatenate([d @ tsc_omp(block, d, thresholds) for block in blocks], axis=2)

    patches = np.moveaxis(from_fourier(coded, tube), 1, 0).reshape(views.shape)
    total, count = np.zeros(data.shape), np.zeros(data.shape)
    for offset in np.ndindex(patch[:-1]):
        traces = tuple(slice(o, o + size) for o, size in zip(offset, views.shape, strict=False))
        for frame, start in enumerate(times):
            total[(*traces, slice(start, start + tube))] += patches[(..., frame, *offset, slice(None))]
            count[(*traces, slice(start, start + tube))] += 1
    return total / count
