"""Damped rank reduction as published (Chen and others, 2016): explicit matrices and full SVDs, in float64."""

import numpy as np


def hankel_index(shape):
    """For each entry of the block Hankel matrix, the flat index of the sample that it holds."""
    rows = [n // 2 + 1 for n in shape]
    columns = [n - n // 2 for n in shape]
    row_at = np.indices(rows).reshape(len(shape), -1, 1)
    column_at = np.indices(columns).reshape(len(shape), 1, -1)
    return np.ravel_multi_index(tuple(row_at + column_at), shape)


def average(matrix, shape):
    """The mean of each anti-diagonal."""
    index = hankel_index(shape).ravel()
    sums = np.bincount(index, matrix.real.ravel()) + 1j * np.bincount(index, matrix.imag.ravel())
    return (sums / np.bincount(index)).reshape(shape)


def reduce_slice(values, rank, damping):
    """One frequency slice, rank-reduced. A damping of None is MSSA."""
    u, s, vh = np.linalg.svd(values.ravel()[hankel_index(values.shape)], full_matrices=False)
    kept = s[:rank] if damping is None else s[:rank] * (1 - (s[rank] / s[:rank]) ** damping)
    return average((u[:, :rank] * kept) @ vh[:rank], values.shape)


def drr(data, dt_ms, rank, damping, min_hz, max_hz, live=None, iterations=10):
    """Denoise, or with `live` (one bool a trace) denoise and reconstruct."""
    spectrum = np.fft.rfft(np.asarray(data, np.float64))
    hertz = np.fft.rfftfreq(data.shape[-1], dt_ms / 1000)
    result = np.zeros_like(spectrum)
    for k in np.flatnonzero((hertz >= min_hz) & (hertz <= max_hz)):
        observed = estimate = spectrum[..., k]
        if live is None:
            estimate = reduce_slice(observed, rank, damping)
        else:
            for weight in np.linspace(1, 0, iterations):
                estimate = weight * observed + (1 - weight * live) * reduce_slice(estimate, rank, damping)
        result[..., k] = estimate
    return np.fft.irfft(result, data.shape[-1])
