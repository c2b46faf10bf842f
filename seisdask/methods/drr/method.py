"""Damped rank reduction, and plain MSSA.

At one frequency, r plane waves make a block Hankel matrix of rank r; noise and missing traces raise the rank.
So in each frequency slice:

    1. embed the slice in its block Hankel matrix, and take that matrix's SVD;
    2. keep r singular values, and damp each:  s[i] (1 - (s[r+1] / s[i])^K);
    3. average the anti-diagonals to get a slice back.

To fill missing traces, alternate these steps with putting the recorded samples back. docs/design/drr.md lists the
departures.

References
----------
Chen and others, Geophysical Journal International 206 (2016).
"""

from math import ceil, prod
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.fft import next_fast_len

from seisdask.methods.drr.first_guess import with_gather_means
from seisdask.methods.drr.hankel import MOST_STEPS, column_shape
from seisdask.methods.drr.passes import Passes
from seisdask.methods.drr.rank_reduction import RankReduction, noise_singular_values
from seisdask.methods.drr.recorded import Recorded
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.floor import noise_spectra
from seisdask.ops.arrays import Array, is_numpy, namespace, to_numpy
from seisdask.ops.band import band_bins, check_band, check_below_nyquist
from seisdask.ops.extents import long_space_axes, whole_or_usual
from seisdask.ops.stack import Stack, by_kind, only

_FEWEST_COLUMNS = 4
_FEWEST_LIVE_TRACES = 6
_FEWEST_SAMPLES = 8
# Traces are padded, so that what a frequency's filter spreads in time does not wrap round.
_PADDING = 1.7
# Noise reaches its expected singular value half of the time. With no damping, ask for this much more.
_UNDAMPED_MARGIN = 1.2
# On the noise model's RMS, for geology too rough to fit. The best of 1 to 1.12 on five field sections.
_MODEL_MARGIN = 1.1
# Singular values below this share of a slice's largest are rounding.
_RESOLUTION = 1e-3
_SPARE_BYTES = 1 << 28  # Any GPU has this much room for singular vectors, beyond `working_copies`.


class Drr(Denoiser):
    """Damped rank reduction: removes random noise and fills gaps where events are locally planar.

    For lines, cubes and pre-stack data of up to four space axes. It does not fill regular gaps, such
    as every second line.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import experiments, measures
    >>> case = experiments.crossing(snr_db=0)
    >>> measures.snr(case.clean, sd.denoise(case.noisy, "drr", dt_ms=2)) > 15
    True
    """

    name: ClassVar[str] = "drr"
    space_axes: ClassVar[tuple[int, int]] = (1, 4)
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"
    default_overlap: ClassVar[float] = 0.35
    stacks_on_cpu: ClassVar[bool] = True
    working_copies: ClassVar[float] = 30.0

    rank: Annotated[int, Field(ge=1, le=64)] | None = None
    """Singular values kept at each frequency: about the number of dips in a window. By default, those that
    stand above that frequency's noise."""
    damping: Annotated[float, Field(ge=0.5, le=1e6)] | None = 4.0
    """The damping factor K. A lower one removes more noise and dims weak events. `mssa` has none."""
    min_hz: float = Field(0.0, ge=0)
    """The lowest frequency kept, in Hz."""
    max_hz: Annotated[float, Field(gt=0)] | None = None
    """The highest frequency kept, in Hz. By default, every frequency that holds more than noise is kept."""
    iterations: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The most passes over a window that has missing traces or mutes. By default, more where more is missing."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        check_band(self.min_hz, self.max_hz)
        return self

    def fewest_live_traces(self, sides: tuple[int, ...]) -> int:
        return _FEWEST_LIVE_TRACES

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        side = {1: 40, 2: 20, 3: 14}.get(long_space_axes(shape), 12)
        samples = int(np.clip(16 * round(16 / dt_ms), 48, 256))
        return (*whole_or_usual(shape[:-1], [side] * (len(shape) - 1), slack=1.35), samples)

    def is_guarded(self) -> bool:
        """With a rank and a band it is the classical filter, as a client may ask for it."""
        return not (self.rank and self.max_hz)

    def protects_signal(self) -> bool:
        return self.protect_signal and (self.rank, self.min_hz, self.max_hz) == (None, 0, None)

    def takes(self, stack: Stack) -> np.ndarray:
        *space, samples = stack.shape
        if prod(column_shape(tuple(space))) < _FEWEST_COLUMNS or samples < _FEWEST_SAMPLES:
            return np.zeros(len(stack), bool)
        live_traces = np.count_nonzero(stack.live_traces().reshape(len(stack), -1), axis=1)
        return (live_traces >= _FEWEST_LIVE_TRACES) & (len(self._bins(stack)) > 0)

    def clean(self, stack: Stack) -> Array:
        # A GPU sets room aside for the most vectors that a slice could have, the last and the next. So it takes
        # a large stack in parts, to stay within `working_copies`.
        columns = prod(column_shape(stack.shape[:-1]))
        copies = 2 * min(MOST_STEPS, columns) * columns * len(self._bins(stack)) / prod(stack.shape)
        parts = 1 if is_numpy(stack.data) else 1 + ceil(2 * copies / self.working_copies)
        at_once = max(ceil(len(stack) / parts), int(_SPARE_BYTES / (4 * copies * prod(stack.shape))))
        return by_kind(stack, np.arange(len(stack)) // at_once, self._alternate)

    def _alternate(self, stack: Stack) -> Array:
        """Reduce the rank and put the recorded samples back in turn, until each window's gaps settle."""
        recorded = Recorded(stack, _padded(stack.shape), self._bins(stack))
        slices, noise = self._first_guess(stack, recorded)
        passes = Passes(stack, recorded, slices, self._passes(stack.missing), noise, self._measured_noise)
        reduction = RankReduction(self.rank, self._weights)
        while passes.used.any():
            fresh = passes.used & passes.afresh[:, None]
            reduced = reduction.reduced(passes.slices, recorded.held, passes.floors, fresh, passes.used & ~fresh)
            passes.put_back(*reduced)
        return passes.result()

    def _first_guess(self, stack: Stack, recorded: Recorded) -> tuple[Array, np.ndarray]:
        """The slices to start from, and what their singular values must pass."""
        gapped = stack.fill & (stack.missing > 0)
        guess = with_gather_means(stack) if gapped.any() else None
        slices = recorded.slices if guess is None else recorded.slices_of(guess)
        noise = np.zeros(recorded.held.shape, np.float32)
        if not self.is_guarded():  # A rank and a band ask nothing of the noise.
            return slices, noise
        if stack.noise is not None:
            noise = self._noise(_MODEL_MARGIN * stack.noise, stack.shape)
        if (own := gapped | (stack.noise is None)).any():
            noise[own] = self._measured_noise(only(stack.data, own))
        if guess is not None:
            noise[gapped] = np.minimum(noise[gapped], self._measured_noise(only(guess, gapped)))
        return slices, noise

    def _measured_noise(self, windows: Array) -> np.ndarray:
        """`_noise` from the floor of the windows' own spectra, which includes what gaps smear."""
        return self._noise(to_numpy(noise_spectra(windows)), tuple(windows.shape[1:]))

    def _noise(self, spectra: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """What a slice's singular values must pass, for each window and frequency."""
        margin = 1 if self.rank is None and self.damping else _UNDAMPED_MARGIN
        return margin * noise_singular_values(spectra, shape, _padded(shape))

    def _weights(self, values: Array, noise: Array) -> Array:
        """Step 2: the factor on each of `values` (values, slices), given the most that noise would reach."""
        xp, floor = namespace(values), _RESOLUTION * values[0, :]
        if self.rank is None:
            first_dropped = xp.maximum(noise, floor)
            kept = values > first_dropped
        else:
            # s[r+1], which is zero where the matrix has no more values.
            first_dropped = values[self.rank, :] if self.rank < values.shape[0] else 0 * floor
            values = values[: min(self.rank, values.shape[0]), :]
            kept = (values > xp.maximum(first_dropped, floor)) & (values[0, :] > noise)
        if self.damping is None:
            return xp.astype(kept, xp.float32)
        ones = xp.ones_like(values)
        return 1 - xp.where(kept, first_dropped / xp.where(kept, values, ones), ones) ** self.damping

    def _bins(self, stack: Stack) -> np.ndarray:
        """The bins of the padded `rfft` that the settings keep, and that will be used."""
        check_below_nyquist(self.min_hz, stack.dt_ms)
        low_hz, high_hz = max(self.min_hz, stack.band_hz[0]), min(self.max_hz or 500 / stack.dt_ms, stack.band_hz[1])
        bins = band_bins(_padded(stack.shape), stack.dt_ms, low_hz, high_hz)
        return np.arange(bins.start, bins.stop)

    def _passes(self, missing: np.ndarray) -> np.ndarray:
        usual = np.minimum(np.ceil(1 + 6 * np.sqrt(missing / (1 - missing))), 30).astype(int)
        return np.where(missing > 0, self.iterations or usual, 1)


def _padded(shape: tuple[int, ...]) -> int:
    return next_fast_len(ceil(_PADDING * shape[-1]), real=True)


class Mssa(Drr):
    """Multichannel singular spectrum analysis, or Cadzow filtering: `drr` with no damping."""

    name: ClassVar[str] = "mssa"

    damping: Annotated[float, Field(ge=0.5, le=1e6)] | None = None
    """The damping factor K. Setting it makes this `drr`."""
