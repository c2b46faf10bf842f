"""RCPD: CP decomposition constrained by the linear Radon transform.

At one frequency a plane wave is an outer product of one vector for each space axis. So the slice X, recorded
where P is 1, is fitted by a few such products, whose vectors each hold few slopes (equation 18):

    minimise  |X - P * [[U_1, ..., U_N]]|^2 + lambda sum_n |S_n|_1   subject to   U_n = phi_n S_n

U_n is the factor along axis n, phi_n that axis's Radon basis, and S_n the factor's Radon spectrum.
docs/design/rcpd.md lists the departures.

References
----------
Ouyang, Zhang, Wang and Yang, "High-Dimensional Seismic Data Reconstruction Based on Linear Radon Transform-Constrained
Tensor CANDECOM/PARAFAC Decomposition", Remote Sensing 14 (2022), 6275. The equation numbers are theirs.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from seisdask.core import positions
from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.rcpd import cp
from seisdask.methods.rcpd.components import MOST_COMPONENTS, Components
from seisdask.methods.rcpd.radon import radon_basis
from seisdask.methods.rcpd.shrink import Shrunk, shrink_l1, shrink_shared
from seisdask.methods.rcpd.slices import Slices, fitted_samples, padded_length
from seisdask.methods.rcpd.trial import DETAILS, choose_model
from seisdask.noise.blocks import can_be_measured
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.level import measure_noise
from seisdask.noise.model import NoiseModel
from seisdask.noise.restoring import signal_in
from seisdask.ops.arrays import Array, asarray_like, namespace, to_numpy
from seisdask.ops.band import Band, band_bins, check_band, check_below_nyquist, signal_band
from seisdask.ops.centring import Centring, centring_of
from seisdask.ops.extents import long_space_axes
from seisdask.ops.gather_fit import FitSettings
from seisdask.ops.stack import Stack, by_kind, in_order

_ITERATIONS_A_ROUND = 3
_L1_THRESHOLD = 1.5  # Standard deviations of a stack's noise, at a sparsity of 1.
_FEWEST_TRACES = 8
_SPARE_BYTES = 2**30  # What a stack on a GPU may hold, however few its samples. Beyond that it is fitted in parts.
_BAND_KEYS = ("min_hz", "max_hz", "dominant_hz")
LARGEST_WINDOW = 2**24  # Samples.


class Rcpd(Denoiser):
    """Fills missing traces and removes random noise, on up to four space axes.

    A CP decomposition constrained by the linear Radon transform. It is made for binned, NMO-corrected
    pre-stack data, and also takes gathers, cubes and lines.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import experiments, measures
    >>> case = experiments.planes5d(snr_db=0, missing=0.6, shape=(8, 8, 8, 8, 100))
    >>> measures.snr(case.clean, sd.reconstruct(case.noisy, "rcpd", dt_ms=2)) > 15
    True
    """

    name: ClassVar[str] = "rcpd"
    space_axes: ClassVar[tuple[int, int]] = (1, 4)
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"
    working_copies: ClassVar[float] = 10.0  # Of a large window; small ones need more copies, but under 30 MB.

    rank: int = Field(16, ge=1, le=MOST_COMPONENTS)
    """The most components in a window, about one a dip. A window takes those that stand out of its noise."""
    sparsity: float = Field(1.0, ge=0, le=100)
    """The weight of the Radon constraint, in units of the noise. More gives a smoother result; 0 is `cpd`."""
    share_slopes: bool = True
    """Whether a component has the same slopes at every frequency. If not, each frequency finds its own."""
    iterations: int = Field(6, ge=1, le=100)
    """Iterations of the solver once a window has found its rank."""
    min_hz: float | None = Field(None, ge=0)
    """The lowest frequency to keep, in Hz. Found from the data by default."""
    max_hz: float | None = Field(None, gt=0)
    """The highest frequency to keep, in Hz. Found from the data by default."""
    max_slope_ms: float | None = Field(None, gt=0, le=100)
    """The steepest dip along an axis, in ms a trace. Half the dominant period by default, and at most
    two periods."""
    protect_signal: bool = True
    """Whether live traces get back what the model missed, where that exceeds the noise. Off if
    `min_hz` or `max_hz` is given."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        check_band(self.min_hz, self.max_hz)
        return self

    def fewest_live_traces(self, sides: tuple[int, ...]) -> int:
        return max(_FEWEST_TRACES, math.ceil(sum(sides) / 2) if len(sides) > 1 else 0)

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        axes = long_space_axes(shape)
        side, length_ms, slack = (32, 320, 1.25) if axes <= 2 else (20 if axes == 3 else 16, 360, 1.5)
        usual = [side] * (len(shape) - 1) + [min(max(round(length_ms / dt_ms), 96), 256)]
        window = [min(n, size) for n, size in zip(shape, usual, strict=True)]
        # An axis only a little longer than its window is taken whole, while memory allows.
        for axis, length in enumerate(shape):
            if length <= slack * usual[axis] and math.prod(window) // window[axis] * length <= LARGEST_WINDOW:
                window[axis] = length
        return tuple(window)

    def coordinate_names(self) -> tuple[str, ...]:
        return positions.GEOMETRY

    def protects_signal(self) -> bool:
        return self.protect_signal and self.min_hz is None and self.max_hz is None

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        if not windows:
            return {}
        band = signal_band([to_numpy(window.data) for window in windows], windows[0].dt_ms)
        found = asdict(self._given_or(band, windows[0].dt_ms))
        if self.sparsity and (scattered := [each for each in windows if positions.has_true_positions(each.coords)]):
            found |= choose_model(scattered, lambda window: self.apply(replace(window, estimates=found)))
        return found

    def fit_true_positions(self, window: Window) -> Centring | None:
        """Within an offset tile, offset is tied to midpoint, so one factor for each axis cannot hold an event.

        Here a component is a smooth function of the offset vector, times a map of midpoints that has few slopes.
        """
        if not self.sparsity:
            return None
        low_hz, high_hz = self.min_hz or 0.0, self.max_hz or math.inf
        check_below_nyquist(low_hz, window.dt_ms)
        if not (
            isinstance(detail := window.estimates.get("offset_detail", 1), int | float) and 1 <= detail <= DETAILS[-1]
        ):
            raise SeisdaskError(f"The estimate offset_detail is {detail!r}. Give a number from 1 to {DETAILS[-1]}.")
        rounds = 1 + self.iterations // _ITERATIONS_A_ROUND
        fit = centring_of(window, FitSettings(self.rank, detail, self.sparsity, rounds, (low_hz, high_hz)))
        if not (self.protects_signal() and can_be_measured(window.data.shape)):
            return fit
        # The guard's last step. Its others need traces on their grid.
        removed = namespace(window.data).where(window.live, window.data - asarray_like(fit.recorded, window.data), 0.0)
        noise = measure_noise(stack := Stack.of(window), NoiseModel.among(window.estimates))
        if (back := signal_in(removed[None, ...], stack, noise, by_spectrum=False)) is None:
            return fit
        missed = to_numpy(back)[0]
        return Centring(fit.recorded + missed, fit.centres + missed)

    def takes(self, stack: Stack) -> np.ndarray:
        fewest = self.fewest_live_traces(stack.shape[:-1])
        bands = self._bands(stack)
        has_bins = {band: (bins := _bins(band, stack)).start < bins.stop for band in set(bands)}
        has_traces = np.count_nonzero(fitted_samples(stack), axis=1) >= fewest
        return has_traces & np.array([has_bins[band] for band in bands])

    def clean(self, stack: Stack) -> Array:
        bands = self._bands(stack)
        if len(stack) == 1:
            return self._clean_in(bands[0], stack)
        room = max(4 * self.working_copies * math.prod(stack.data.shape), _SPARE_BYTES)
        parts = math.ceil(len(stack) * max(self._window_bytes(band, stack) for band in set(bands)) / room)
        kinds = [(band, index * parts // len(stack)) for index, band in enumerate(bands)]
        return by_kind(stack, kinds, lambda part: self._clean_in(self._bands(part)[0], part))

    def _window_bytes(self, band: Band, stack: Stack) -> int:
        """About the most that a window of a stack holds. The factors of a small one are far larger than its samples."""
        bins, space = _bins(band, stack), stack.shape[:-1]
        lines = math.prod(space[: len(space) // 2]) + math.prod(space[len(space) // 2 :])
        factors = 10 * sum(space) + 2 * lines + (0 if self.share_slopes else 1500)  # Or powers by slope, for L1.
        matrices = 0 if stack.is_complete else (self.rank + 1) * lines
        return 8 * (bins.stop - bins.start) * (5 * math.prod(space) + self.rank * (factors + matrices))

    def _clean_in(self, band: Band, stack: Stack) -> Array:
        xp, slices = namespace(stack.data), Slices(stack, _bins(band, stack))
        dominant = band.dominant_hz * stack.dt_ms / 1000
        max_slope = min(self.max_slope_ms / stack.dt_ms, 2 / dominant) if self.max_slope_ms else 0.5 / dominant
        bases = [radon_basis(n, slices.cycles, dominant, max_slope, stack.data) for n in slices.live.space]  # Eq. 16.
        noise = None
        if stack.noise is not None and not stack.fill:  # In a gap, whatever is not fitted does the harm of noise.
            measured = np.fft.rfftfreq(stack.shape[-1])
            places = np.interp(slices.cycles, measured, np.arange(len(measured)))
            shares = np.maximum(1 - np.abs(np.arange(len(measured))[:, None] - places), 0)
            noise = (stack.noise**2 @ shares).astype(np.float32)

        groups, models = zip(*self._fits(Components(slices, bases, noise)), strict=True)
        return xp.reshape(slices.to_traces(in_order(groups, models)), stack.data.shape)

    def _fits(self, fit: Components) -> Iterator[tuple[np.ndarray, Array]]:
        """The windows as they finish, by one bool each, and their CP models.

        Rounds add components to a window, up to doubling them, until none is left. It then has `iterations` more.
        """
        windows = len(fit.ranks)
        places, growing, left = np.arange(windows), np.ones(windows, bool), np.full(windows, self.iterations)
        while True:
            growing &= fit.add_planes(growing * np.minimum(np.maximum(fit.ranks, 4), self.rank - fit.added)) > 0
            for _ in range(_ITERATIONS_A_ROUND):
                if fit.ranks.any():
                    self._iterate(fit)
                left -= ~growing
                if (done := left == 0).any():
                    yield np.bincount(places[done], minlength=windows) > 0, fit.model(done)
                    if done.all():
                        return
                    fit, places, growing, left = fit.only(~done), places[~done], growing[~done], left[~done]
            fit.review()

    def _iterate(self, fit: Components) -> None:
        """One step of ADMM, for all frequencies at once."""
        for n, equations in enumerate(cp.normal_equations(fit.slices.values, fit.slices.live, fit.factors)):
            # Update U_n (equation 22).
            noisy, noise = cp.relaxed_fit(
                *equations, fit.factors[n], fit.amplitudes, fit.multipliers[n], fit.least_penalty, fit.noise
            )
            # Update S_n (equations 23 to 26, and 28), and the multiplier (equation 27).
            fit.accept(n, self._constrain(noisy, noise, fit, n), noisy)

    def _constrain(self, noisy: Array, noise: Array, fit: Components, axis: int) -> Shrunk:
        """The factor nearest to `noisy`, whose entries have the variances `noise`, that has few slopes."""
        basis, prior = fit.bases[axis], fit.prior(axis)
        if self.sparsity == 0:
            # Only so that a row with hardly a live trace cannot outgrow the data.
            gain = 1 / (1 + noise / (fit.slice_energy[:, None, None, :] / basis.traces))
            freedom = namespace(gain).sum(gain, axis=2) * prior.present[:, :, None]
            return Shrunk(noisy * gain, freedom, prior.slope_power, prior.strength)
        if self.share_slopes:
            return shrink_shared(noisy, noise, basis, prior, self.sparsity)
        return shrink_l1(noisy, noise, basis, prior, self.sparsity * _L1_THRESHOLD)

    def _bands(self, stack: Stack) -> list[Band]:
        """One for each window: the survey's, or failing that the window's own."""
        if all(key in stack.estimates for key in _BAND_KEYS):
            return [self._checked_band(stack.estimates, stack.dt_ms)] * len(stack)
        found = (asdict(signal_band([data], stack.dt_ms)) | dict(stack.estimates) for data in to_numpy(stack.data))
        return [self._checked_band(each, stack.dt_ms) for each in found]

    def _checked_band(self, found: Mapping[str, Any], dt_ms: float) -> Band:
        low, high, dominant = values = [found[key] for key in _BAND_KEYS]
        if not (all(isinstance(value, int | float) for value in values) and 0 <= low < high and dominant > 0):
            raise SeisdaskError(
                f"The estimates min_hz={low!r}, max_hz={high!r} and dominant_hz={dominant!r} are not a band. "
                "Give positive frequencies, with min_hz below max_hz."
            )
        return self._given_or(Band(low, high, dominant), dt_ms)

    def _given_or(self, found: Band, dt_ms: float) -> Band:
        """The band of the settings, with any open end taken from the one found in the data."""
        low = found.min_hz if self.min_hz is None else self.min_hz
        high = found.max_hz if self.max_hz is None else self.max_hz
        check_below_nyquist(low, dt_ms)
        if low >= high:
            low, high = (0.0, high) if self.min_hz is None else (low, 500 / dt_ms)
        return Band(low, high, min(max(found.dominant_hz, low), high))


class Cpd(Rcpd):
    """The baseline of `rcpd`: CP decomposition of the live traces, with no Radon constraint.

    It needs two space axes, and cannot fill a line that has no live trace.
    """

    name: ClassVar[str] = "cpd"
    space_axes: ClassVar[tuple[int, int]] = (2, 4)

    sparsity: float = Field(0.0, ge=0, le=100)
    """The weight of the Radon constraint, in units of the noise. Above 0 this is `rcpd`."""


def _bins(band: Band, stack: Stack) -> slice:
    min_hz, max_hz = max(band.min_hz, stack.band_hz[0]), min(band.max_hz, stack.band_hz[1])
    return band_bins(padded_length(stack.shape[-1]), stack.dt_ms, min_hz, max_hz)
