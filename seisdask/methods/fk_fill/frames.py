"""Lines of traces as the spectra of short, half-overlapping frames of time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from seisdask.ops.tapers import sine_taper

# Frequencies with under this share of the strongest one's energy are not worth their time, and are not filled.
_FAINTEST = 1e-5
# A prediction that the mutes have dimmed understates what they cut.
_CUT_MARGIN = 2


class Frames:
    """`values` are (traces, lines, frequency, frame), scaled to a mean power of 1 in the recorded traces."""

    def __init__(self, lines: np.ndarray, live: np.ndarray, length: int) -> None:
        """`lines` and `live` are (traces, lines, samples), and a frame has about `length` samples."""
        self._samples, self._hop = lines.shape[-1], fft.next_fast_len(length // 2, real=True)
        self._taper = sine_taper(2 * self._hop)
        self._live = live
        recorded = self._framed(live.astype(np.float32)) @ self._taper**2
        self.recorded_share = (recorded / np.maximum(recorded.max(axis=(0, 1)), 1e-6))[:, :, None, :]
        """How much of each frame lies outside the trace's mutes: 0 in a missing trace."""

        self._spectra = fft.rfft(self._framed(lines) * self._taper).swapaxes(2, 3)
        energy = np.sum(np.abs(self._spectra) ** 2, axis=(0, 1)) / np.maximum(self.recorded_share.sum(axis=(0, 1)), 1)
        strong = np.any(energy > _FAINTEST * energy.max(axis=0), axis=1)
        self._bins = int(np.flatnonzero(strong).max(initial=0)) + 1
        self.cycles = np.arange(self._bins) / (2 * self._hop)
        """The frequencies, in cycles a sample."""
        self.energy = energy[: self._bins] + np.float32(1e-9 * energy.max() + 1e-20)
        """The power of a recorded trace, as (frequency, frame)."""
        self.values = np.ascontiguousarray(self._spectra[:, :, : self._bins] / np.sqrt(self.energy))

    def to_traces(self, values: np.ndarray) -> np.ndarray:
        """The lines that new `values` stand for."""
        spectra = self._spectra.copy()
        spectra[:, :, : self._bins] = values * np.sqrt(self.energy)
        frames = fft.irfft(spectra.swapaxes(2, 3)) * self._taper
        halves = frames[..., :-1, self._hop :] + frames[..., 1:, : self._hop]
        return halves.reshape(*halves.shape[:2], -1)[..., : self._samples]

    @property
    def has_mutes(self) -> bool:
        return bool((self._live.any(axis=-1) & ~self._live.all(axis=-1)).any())

    def share_of(self, predicted: np.ndarray) -> np.ndarray:
        """`recorded_share`, but by the energy that `predicted` values put in the mutes, and not by their length."""
        squares = self.to_traces(predicted) ** 2
        whole, cut = (self._framed(each) @ self._taper**2 for each in (squares, squares * ~self._live))
        share = 1 - _CUT_MARGIN * cut / (whole.mean(axis=(0, 1)) + np.float32(1e-20))
        return np.where(self.recorded_share > 0, np.maximum(share[:, :, None, :], self.recorded_share), np.float32(0))

    def _framed(self, lines: np.ndarray) -> np.ndarray:
        padded = np.pad(lines, [(0, 0), (0, 0), (self._hop, self._hop + -self._samples % self._hop)])
        return sliding_window_view(padded, 2 * self._hop, axis=-1)[:, :, :: self._hop]
