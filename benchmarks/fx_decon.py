"""f-x deconvolution (Canales, 1984), the industry's usual filter for random noise, as a peer. For lines."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

_SAMPLES = 64


def fx_decon(line: np.ndarray, order: int, traces: int, damping: float = 0.01) -> np.ndarray:
    """Each trace as predicted from the `order` traces to each side, in windows of `traces` that overlap by half."""
    transform = ShortTimeFFT(hann(_SAMPLES, sym=False) ** 0.5, _SAMPLES // 2, fs=1)
    slices = np.moveaxis(transform.stft(line), 0, -1)
    traces = min(traces, len(line))
    total, weight = np.zeros_like(slices), np.zeros(len(line))
    for start in np.linspace(0, len(line) - traces, -(-2 * len(line) // traces) - 1).astype(int):
        part, taper = slices[..., start : start + traces], hann(traces + 2)[1:-1]
        for step in (1, -1):
            runs = sliding_window_view(part[..., ::step], order + 1, axis=-1)
            past, adjoint = runs[..., :-1], runs[..., :-1].conj().mT
            normal = adjoint @ past
            ridge = damping * np.trace(normal, axis1=-2, axis2=-1).real[..., None, None] / order + 1e-20
            predicted = past @ np.linalg.solve(normal + ridge * np.eye(order), adjoint @ runs[..., -1:])
            places = np.arange(start, start + traces)[::step][order:]
            total[..., places] += predicted[..., 0] * taper[order:]
            weight[places] += taper[order:]
    return transform.istft(np.moveaxis(total / weight, -1, 0), k1=line.shape[-1]).astype(np.float32)
