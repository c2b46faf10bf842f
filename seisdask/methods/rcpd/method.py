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
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from seisdask.core import positions
from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.rcpd import cp, radon
from seisdask.methods.rcpd.components import Components
from seisdask.methods.rcpd.radon import RadonBasis, Shrunk
from seisdask.methods.rcpd.slices import Slices, padded_length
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
from seisdask.ops.stack import Stack

_ITERATIONS_A_ROUND = 3
_RELAXATION = 1.5  # ADMM's over-relaxation; it converges for any value between 0 and 2.
_L1_THRESHOLD = 1.5  # Standard deviations of a stack's noise, at a sparsity of 1.
_FEWEST_TRACES = 8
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

    rank: int = Field(16, ge=1, le=64)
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

    def apply(self, window: Window) -> Array | None:
        data, live, dt_ms = window.data, window.live, window.dt_ms
        if data.ndim == 2:  # A line is a cube one trace wide.
            data, live = data[:, None, :], live[:, None, :]
        band = self._band(window)
        min_hz, max_hz = max(band.min_hz, window.band_hz[0]), min(band.max_hz, window.band_hz[1])
        bins = band_bins(padded_length(data.shape[-1]), dt_ms, min_hz, max_hz)
        if bins.start == bins.stop:
            return None
        slices = Slices(data, live, bins)
        if slices.live.count < max(_FEWEST_TRACES, sum(window.data.shape[:-1]) / 2 if window.data.ndim > 2 else 0):
            return None
        dominant = band.dominant_hz * dt_ms / 1000
        max_slope = min(self.max_slope_ms / dt_ms, 2 / dominant) if self.max_slope_ms else 0.5 / dominant
        bases = [RadonBasis(n, slices.cycles, dominant, max_slope, data) for n in data.shape[:-1]]  # Equation 16.

        result = slices.to_window(self._fit(slices, bases, window))
        return namespace(result).reshape(result, window.data.shape)

    def _fit(self, slices: Slices, bases: Sequence[RadonBasis], window: Window) -> Array:
        """The CP model of every slice. Rounds add components, up to doubling them, until none is left."""
        noise = None
        if window.noise is not None and not window.fill:  # In a gap, whatever is not fitted does the harm of noise.
            noise = np.interp(slices.cycles, np.fft.rfftfreq(window.data.shape[-1]), window.noise**2).astype(np.float32)
        fit, room = Components(slices, bases, window.seed, noise), self.rank
        while added := fit.add_planes(min(max(fit.rank, 4), room)):
            room -= added
            self._iterate(fit, slices, bases, _ITERATIONS_A_ROUND)
            fit.review()
        for done in range(0, self.iterations, _ITERATIONS_A_ROUND):
            if done:
                fit.review()
            self._iterate(fit, slices, bases, min(_ITERATIONS_A_ROUND, self.iterations - done))
        return fit.model()

    def _iterate(self, fit: Components, slices: Slices, bases: Sequence[RadonBasis], iterations: int) -> None:
        """ADMM, for all frequencies at once. The multipliers are scaled by the penalty."""
        if not fit.rank:
            return
        least_penalty = 1e-6 * slices.live.count / slices.live.size  # For rows with no live trace.
        for _ in range(iterations):
            for n, rows in enumerate(cp.normal_equations(slices.values, slices.live, fit.factors)):
                constrained = fit.factors[n] * fit.amplitudes[:, None, :]  # phi_n S_n
                penalty = rows.diagonal + least_penalty
                # Update U_n (equation 22).
                factor = rows.solve(constrained - fit.multipliers[n], penalty)
                noisy = constrained + _RELAXATION * (factor - constrained) + fit.multipliers[n]
                # Update S_n (equations 23 to 26, and 28).
                shrunk = self._constrain(noisy, fit.noise / penalty, bases[n], fit, n)
                fit.accept(n, shrunk)
                # Update the multiplier (equation 27).
                fit.multipliers[n] = noisy - shrunk.factor

    def _constrain(self, noisy: Array, noise: Array, basis: RadonBasis, fit: Components, axis: int) -> Shrunk:
        """The factor nearest to `noisy`, whose entries have the variances `noise`, that has few slopes."""
        xp, slope_power = namespace(noisy), fit.slope_powers[axis]
        if self.sparsity == 0:
            # Only so that a row with hardly a live trace cannot outgrow the data.
            gain = 1 / (1 + noise / (fit.slice_energy / basis.traces))
            return Shrunk(noisy * gain, xp.sum(gain, axis=1), slope_power, fit.strength)
        if self.share_slopes:
            return radon.shrink_shared(noisy, self.sparsity * noise, basis, slope_power, fit.strength)
        return radon.shrink_l1(noisy, noise, basis, slope_power, fit.strength, self.sparsity * _L1_THRESHOLD)

    def _band(self, window: Window) -> Band:
        keys = ("min_hz", "max_hz", "dominant_hz")
        found = dict(window.estimates)
        if not all(key in found for key in keys):
            found = asdict(signal_band([to_numpy(window.data)], window.dt_ms)) | found
        low, high, dominant = values = [found[key] for key in keys]
        if not (all(isinstance(value, int | float) for value in values) and 0 <= low < high and dominant > 0):
            raise SeisdaskError(
                f"The estimates min_hz={low!r}, max_hz={high!r} and dominant_hz={dominant!r} are not a band. "
                "Give positive frequencies, with min_hz below max_hz."
            )
        return self._given_or(Band(low, high, dominant), window.dt_ms)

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
