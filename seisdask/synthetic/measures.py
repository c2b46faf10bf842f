"""How near a result is to the known answer. These take plain arrays; `sd.qc` has the same for surveys and files."""

import numpy as np
from scipy.ndimage import uniform_filter1d


def snr(clean: np.ndarray, result: np.ndarray) -> float:
    """The energy of the clean data over that of the error, in dB. An exact result gives infinity."""
    clean = np.asarray(clean, np.float64)
    return float(_decibels(np.sum(np.square(clean)), np.sum(np.square(clean - result))))


def psnr(clean: np.ndarray, result: np.ndarray) -> float:
    """The squared range of the clean data over the mean squared error, in dB.

    For a cube it is the mean over the time slices, less any that are exact, as in a mute.
    """
    clean = np.asarray(clean, np.float64)
    slices = clean.shape[-1] if clean.ndim > 2 else 1
    error = np.square(clean - result).reshape(-1, slices).mean(axis=0)
    return float(np.mean(_decibels(np.square(np.ptp(clean)), error[error != 0]))) if error.any() else np.inf


def inline_psnr(clean: np.ndarray, result: np.ndarray) -> float:
    """`psnr` as TLSM's authors measure it: the mean over a cube's inline sections.

    Every section holds events, whereas a silent time slice comes back almost exactly, and lifts the mean.
    """
    return psnr(np.moveaxis(clean, 0, -1), np.moveaxis(result, 0, -1))


def gain(clean: np.ndarray, result: np.ndarray) -> float:
    """The factor by which the result holds the clean data, in the least-squares sense: 1 is true amplitude."""
    clean = np.asarray(clean, np.float64)
    return float(np.vdot(clean, np.asarray(result, np.float64)) / np.vdot(clean, clean))


def stripes(cube: np.ndarray, axis: int, run: int = 25) -> float:
    """The strength of stripes that run along `axis`, 0 or 1, in the cube's units.

    Averaging `run` traces along the stripes keeps them and weakens the rest. The result is the RMS of that average's
    second difference across them.
    """
    along = np.asarray(cube, np.float64).swapaxes(0, axis)
    averaged = uniform_filter1d(along, run, axis=0)[run // 2 + 1 : len(along) - (run - 1) // 2]
    return float(np.sqrt(np.mean(np.square(np.diff(averaged, n=2, axis=1)))))


def _decibels(signal: float, error: np.ndarray) -> np.ndarray | float:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(signal / error) if np.any(error) else np.inf
