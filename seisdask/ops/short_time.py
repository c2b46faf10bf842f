"""Short overlapping frames of traces, and their spectra. Time is the last axis."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, namespace, zeros
from seisdask.ops.fourier import bin_copies
from seisdask.ops.matrices import along
from seisdask.ops.tapers import sine_taper


def framed(traces: Array, hop: int, hops_a_frame: int, lead: int, count: int) -> Array:
    """`count` frames of each trace, the first starting `lead` samples early, as (..., frames, samples).

    Zeros stand beyond the ends of a trace.
    """
    *space, samples = traces.shape
    blocks = count + hops_a_frame - 1
    padded = zeros((*space, blocks * hop), traces)
    padded[..., lead : lead + samples] = traces
    xp = namespace(traces)
    padded = xp.reshape(padded, (*space, blocks, hop))
    return xp.concat([padded[..., first : first + count, :] for first in range(hops_a_frame)], axis=-1)


def times_matrix(values: Array, matrix: np.ndarray) -> Array:
    """`values @ matrix` as one product of two matrices, which is far quicker than a stack of small ones."""
    xp = namespace(values)
    product = along(matrix.T, xp.reshape(values, (-1, values.shape[-1])), 1)
    return xp.reshape(product, (*values.shape[:-1], matrix.shape[1]))


@dataclass(frozen=True)
class ShortTime:
    """A short-time Fourier transform that `inverse` undoes exactly.

    Its coefficients are real, as (..., frames, length): a cosine for each frequency, and then a sine for each.
    The frequencies lie midway between those of `rfft`, so that none is a special case.
    """

    length: int  # Samples in a frame.
    hops: int = 2  # How many frames cover each sample. It divides `length`.

    @classmethod
    def lasting(cls, frame_ms: float, dt_ms: float) -> "ShortTime":
        """Frames of about this length, a quarter of it apart."""
        return cls(4 * min(max(round(frame_ms / dt_ms / 4), 2), 256), hops=4)

    @property
    def hop(self) -> int:
        return self.length // self.hops

    @property
    def bins(self) -> int:
        return self.length // 2

    def hertz(self, dt_ms: float) -> np.ndarray:
        """The frequency of each bin."""
        return (np.arange(self.bins) + 0.5) * 1000 / (self.length * dt_ms)

    def centres(self, samples: int) -> np.ndarray:
        """The middle of each frame, in samples from the start of the trace."""
        return self.hop * (np.arange(self._count(samples)) + 1) - (self.length + 1) / 2

    def forward(self, traces: Array) -> Array:
        return times_matrix(self._frames(traces), _waves(self.length))

    def inverse(self, coefficients: Array, samples: int) -> Array:
        *space, count, _ = coefficients.shape
        frames = times_matrix(coefficients, _waves(self.length).T / self.hops)
        # Only the blocks that hold the trace are summed, and every one of those lies in `hops` frames.
        blocks = count - self.hops + 1
        total = sum(
            frames[..., self.hops - 1 - part : self.hops - 1 - part + blocks, part * self.hop : (part + 1) * self.hop]
            for part in range(self.hops)
        )
        return namespace(frames).reshape(total, (*space, blocks * self.hop))[..., :samples]

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        """`forward` as complex numbers, (..., frames, bins). White noise keeps its variance."""
        coefficients = self.forward(traces) * np.float32(0.5**0.5)
        return coefficients[..., : self.bins] - 1j * coefficients[..., self.bins :]

    def traces(self, spectra: np.ndarray, samples: int) -> np.ndarray:
        """The inverse of `spectra`."""
        return self.inverse(np.concatenate([spectra.real, -spectra.imag], axis=-1) * np.float32(2**0.5), samples)

    def power(self, coefficients: Array, mixing: np.ndarray | None = None) -> Array:
        """The power at each frequency, times a matrix if one is given. White noise gives its variance."""
        mixing = np.eye(self.bins, dtype=np.float32) if mixing is None else mixing
        return times_matrix(coefficients * coefficients, np.concatenate([mixing, mixing], dtype=np.float32) / 2)

    def scaled(self, coefficients: Array, gain: Array) -> Array:
        """The coefficients, times one gain for each frame and frequency."""
        return coefficients * times_matrix(gain, np.tile(np.eye(self.bins, dtype=np.float32), 2))

    def live_share(self, live: Array) -> Array:
        """The share of each frame's power that comes from live samples, as (..., frames, 1)."""
        xp = namespace(live)
        weights = sine_taper(self.length)[:, None] ** 2 / self.bins
        return times_matrix(self._frames(xp.astype(live, xp.float32)), weights)

    def unmuted(self, live: np.ndarray) -> np.ndarray:
        """Whether most of each frame's part of the trace is live, as (..., frames, 1)."""
        return self.live_share(live) >= 0.7 * self.live_share(np.ones(live.shape[-1], bool))

    def expected_power(self, variance: np.ndarray) -> np.ndarray:
        """What `power` gives for noise with this variance at evenly spaced frequencies from zero to Nyquist."""
        response = _responses(self.length)
        return response @ np.interp(np.linspace(0, 1, response.shape[1]), np.linspace(0, 1, len(variance)), variance)

    def _count(self, samples: int) -> int:
        return -(-samples // self.hop) + self.hops - 1

    def _frames(self, traces: Array) -> Array:
        return framed(traces, self.hop, self.hops, self.length - self.hop, self._count(traces.shape[-1]))


@lru_cache(maxsize=16)
def _waves(length: int) -> np.ndarray:
    """Tapered cosines and sines, one a column."""
    phases = 2 * np.pi * np.arange(length)[:, None] * (np.arange(length // 2) + 0.5) / length
    waves = np.concatenate([np.cos(phases), np.sin(phases)], axis=1) * sine_taper(length)[:, None]
    return (waves * 2 / length**0.5).astype(np.float32)


@lru_cache(maxsize=16)
def _responses(length: int) -> np.ndarray:
    """How much each bin takes from each frequency of a finer grid. Each row sums to one."""
    response = np.abs(np.fft.rfft(_waves(length).T, 4 * length)) ** 2 * bin_copies(4 * length)
    response = response[: length // 2] + response[length // 2 :]
    return response / response.sum(axis=1, keepdims=True)
