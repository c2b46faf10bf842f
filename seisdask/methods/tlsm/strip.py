"""Telling footprint from geology among a window's cosine coefficients.

Stripes change slowly along their length, so they lie in a *strip* of the coefficients: the lowest eighth of
the wavenumbers along them. A strip is shaped (frequency, across the stripes, along the stripes).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from seisdask.methods.tlsm.stripes import power_beyond_one_dip, rough_band
from seisdask.ops.arrays import Array, asarray_like, at_least, contiguous, namespace, to_numpy
from seisdask.ops.cosine import dct_matrix, sine_matrix, wavenumbers
from seisdask.ops.matrices import along, blur_matrix

_TINY = 1e-20

# Standard deviations of the smoothing behind each local variance, in coefficients or coarse samples.
_FREQUENCY_BLUR = 2.0
_WAVENUMBER_BLUR = 1.3
_STEP_BLUR_ALONG = 8.0
_STEP_BLUR_TIME = 0.4
_USUAL_STEP_LINES, _USUAL_STEP_SAMPLES = 16.0, 2.0  # Far wider than a fault, and about a wavelet long.

# What geology is allowed to have under the footprint, as multiples of the noise's variance, of the power
# just outside the strip, and of the power that its own steps from line to line imply.
_OF_NOISE = 0.25
_OF_OUTSIDE = 6.0
_OF_STEPS = 0.15
_NOISE_IN_ROUGHEST = 0.605  # The share of the power at the shortest periods outside the strip that is not geology.
# The three above are rough at any one frequency. From 0 to 1, this draws their ratio to the footprint towards its mean.
_POOLING = 0.5

_BROAD_WAVENUMBER = 0.95  # Radians a trace. Below it, stripes are ever harder to tell from geology.
_HEADROOM = 1.6
_FADE = 0.5  # The share of the strip's width over which the footprint's variance falls by a factor of e.


def strip_of(coefficients: Array, axis: int, widths: int = 1) -> Array:
    """The strip that holds stripes along the space axis `axis`, or of several strips' width."""
    facing = turned(coefficients, axis)
    return contiguous(facing[:, :, : widths * max(facing.shape[2] // 8, 2)])


def turned(values: Array, axis: int) -> Array:
    """A strip as the corner of the window's coefficients that it is, or such a corner as a strip."""
    return values if axis == 1 else namespace(values).matrix_transpose(values)


@dataclass(frozen=True)
class Strip:
    """A strip's recorded coefficients, and the variances of what they hold."""

    axis: int
    recorded: Array
    footprint_variance: Array
    least_geology_variance: Array
    local_scales: bool = True

    @classmethod
    def fit(cls, coefficients: Array, axis: int, noise: np.ndarray, coverage: np.ndarray, strength: float) -> "Strip":
        """`noise` is a variance for each frequency, and `coverage` the live share of each stripe's line."""
        xp = namespace(coefficients)
        recorded = strip_of(coefficients, axis)
        frequencies, lines, width = recorded.shape
        # Just outside the strip there is no footprint. What is there shows how rough the geology is.
        outside = xp.mean(strip_of(coefficients, axis, 2)[:, :, width:] ** 2, axis=2, keepdims=True)
        outside = along(blur_matrix(frequencies, 1.5), along(blur_matrix(lines, lines / 40), outside, 1), 0)
        roughest = xp.mean(outside[:, lines // 2 :, :], axis=1, keepdims=True)
        noise_variance = asarray_like(noise[:, None, None], recorded)
        footprint = strength * _footprint_variance(recorded, xp.maximum(noise_variance, roughest), coverage)
        geology = _OF_NOISE * noise_variance + _OF_OUTSIDE * at_least(outside - _NOISE_IN_ROUGHEST * roughest, 0.0)
        return cls(axis, recorded, footprint, geology)

    def lowest(self, frequencies: int) -> "Strip":
        """The same strip without its higher frequencies."""
        arrays = (self.recorded, self.footprint_variance, self.least_geology_variance)
        recorded, footprint, geology = (array[:frequencies, ...] for array in arrays)
        return Strip(self.axis, recorded, footprint, geology, self.local_scales)

    def with_one_scale(self) -> "Strip":
        """The strip as a model without a mixture sees it: one footprint weight for every frequency and spacing."""
        xp = namespace(self.recorded)
        mean = xp.mean(self.footprint_variance, axis=(0, 1), keepdims=True)
        narrow = asarray_like(_narrowness(self.recorded.shape[1])[:, None], mean)
        return replace(self, footprint_variance=xp.broadcast_to(mean * narrow, self.recorded.shape), local_scales=False)

    def footprint_share(self, unexplained: Array, geology: Array | None = None) -> Array:
        """The share of each `unexplained` coefficient that is footprint: a ratio of local variances.

        With an estimate of the strip's `geology`, frequencies at which that is rough are spared more.
        """
        xp = namespace(unexplained)
        frequencies, lines, _ = unexplained.shape
        variance = self.least_geology_variance
        if geology is not None:
            laplacian = asarray_like(4 * np.sin(wavenumbers(lines)[:, None] / 2) ** 2 + 1e-6, geology)
            step_power = xp.mean(laplacian * geology**2, axis=(1, 2), keepdims=True)
            variance = variance + _OF_STEPS * step_power / laplacian
        if self.local_scales:
            variance = _pooled(variance, self.footprint_variance)
            # Local variances scatter, so only a clear excess over the footprint's counts as geology.
            excess = along(blur_matrix(lines, _WAVENUMBER_BLUR), (unexplained**2 - 4 * self.footprint_variance) / 5, 1)
            variance = xp.maximum(variance, along(blur_matrix(frequencies, _FREQUENCY_BLUR), excess, 0))
        return self.footprint_variance / (self.footprint_variance + variance + _TINY)


def without_footprint(coefficients: Array, axes: Sequence[int], footprints: Sequence[Array]) -> Array:
    """A copy of a window's coefficients with a footprint subtracted from the strip of each axis."""
    xp = namespace(coefficients)
    result = xp.asarray(coefficients, copy=True)
    for axis, footprint in zip(axes, footprints, strict=True):
        corner = turned(footprint, axis)
        result[:, : corner.shape[1], : corner.shape[2]] -= corner
    return result


def gradient_across(strip: Array) -> Array:
    """The steps from line to line, in time and space, on the coarse grid that the strip can resolve."""
    frequencies, lines, width = strip.shape
    steps = along(_differences(lines)[0], along(dct_matrix(width).T, strip, 2), 1)
    return along(dct_matrix(frequencies).T, steps, 0)


def integrate_across(steps: Array) -> Array:
    """The strip with this `gradient_across` and no mean. The cosine transform makes the solve diagonal."""
    frequencies, gaps, width = steps.shape
    strip = along(_differences(gaps + 1)[1], along(dct_matrix(width), steps, 2), 1)
    return along(dct_matrix(frequencies), strip, 0)


def pooled_power(steps: Array) -> Array:
    """The local mean square of steps. It is never pooled across lines, so a fault stays sharp."""
    frequencies, _, width = steps.shape
    in_time = along(blur_matrix(frequencies, _STEP_BLUR_TIME), steps**2, 0)
    return along(blur_matrix(width, _STEP_BLUR_ALONG), in_time, 2)


def usual_step(steps: Array, local: bool) -> Array:
    """The mean size of steps, either nearby or in the whole strip.

    A bright reflector that dips makes large steps on every line. If they were taken for faults, nothing would hold
    the footprint out of the geology there, and more of it would leak in at every sweep.
    """
    xp = namespace(steps)
    sizes = xp.mean(xp.abs(steps), axis=2 if local else None, keepdims=True)
    if not local:
        return sizes
    in_time = along(blur_matrix(steps.shape[0], _USUAL_STEP_SAMPLES), sizes, 0)
    return along(blur_matrix(steps.shape[1], _USUAL_STEP_LINES), in_time, 1)


def _pooled(geology: Array, footprint: Array) -> Array:
    """Geology's variance, drawn towards the same ratio to the footprint's at all frequencies."""
    xp, share = namespace(footprint), footprint / (footprint + geology + _TINY)
    ratio = xp.sum(share * geology, axis=0) / (xp.sum(share * footprint, axis=0) + _TINY)
    return geology ** (1 - _POOLING) * (ratio * footprint) ** _POOLING


@lru_cache(maxsize=64)
def _differences(lines: int) -> tuple[np.ndarray, np.ndarray]:
    """From cosine coefficients to first differences, and its pseudo-inverse."""
    forward = np.diff(dct_matrix(lines).T, axis=0)
    squares = (forward**2).sum(axis=0)
    squares[0] = np.inf
    return forward, (forward / squares).T


def _footprint_variance(strip: Array, background: Array, coverage: np.ndarray) -> Array:
    """A level for each frequency and wavenumber along the stripes, times one spectrum across them."""
    xp = namespace(strip)
    frequencies, lines, width = strip.shape
    on_host = to_numpy(strip)
    band = rough_band(on_host[:, :, : max(width // 2, 2)])
    rough = _upright_power(strip, band / np.sqrt(np.mean(band**2)))
    line_weights = (coverage / coverage.sum())[None, :].astype(np.float32)
    # A fault is strong on few lines, so lines far above the mean are scaled down.
    by_line = along(blur_matrix(frequencies, _FREQUENCY_BLUR), rough, 0) + _TINY
    limit = 4 * along(line_weights, xp.minimum(by_line, 4 * along(line_weights, by_line, 1)), 1)
    level = along(line_weights, rough * (xp.minimum(by_line, limit) / by_line), 1)
    beyond_dips = along(blur_matrix(frequencies, _FREQUENCY_BLUR), power_beyond_one_dip(on_host), 0)
    level = at_least(xp.minimum(level, asarray_like(3 * beyond_dips, level)) - 1.2 * background, 0.0)

    spectrum = _spectrum_across(strip, level, background)
    # Where it averages far above 1, it has measured the faults and dips that `level` leaves out.
    spectrum *= 1.5 / max(float(np.average(spectrum, weights=band**2)), 1.5)
    # Outside the rough band it may have measured geology, so it is capped: the broader the stripe, the lower.
    rough_part = spectrum[band > 0.9]
    cap = np.maximum(_HEADROOM * _narrowness(lines) * np.median(rough_part), band * rough_part.max())
    spectrum = np.minimum(spectrum, cap)
    # The shorter the period, the less likely is geology: the benefit of the doubt grows to a factor of two.
    spectrum *= 1 + np.sin(wavenumbers(lines) / 2) ** 4
    fade = np.exp(-((np.arange(width) / width / _FADE) ** 2))
    return level * asarray_like((spectrum[:, None] * fade).astype(np.float32), strip)


def _narrowness(lines: int) -> np.ndarray:
    """From 0 for the broadest stripes to 1 for the narrowest."""
    return (1 - np.exp(-((wavenumbers(lines) / _BROAD_WAVENUMBER) ** 2))) ** 2


def _upright_power(strip: Array, band: np.ndarray) -> Array:
    """The power on each line, within `band` across lines, except where it belongs to a single dip.

    A quarter-cycle shift across lines and another in time give a dipping event back, up to its sign.
    Footprint leans neither way, so it is unrelated to its shifted self.
    """
    frequencies, lines, _ = strip.shape
    rough = along(dct_matrix(lines).T * band, strip, 1)
    shifted = along(sine_matrix(lines).T * band, strip, 1)
    shifted = along(dct_matrix(frequencies) @ sine_matrix(frequencies).T, shifted, 0)

    def local(values: Array) -> Array:
        return along(blur_matrix(frequencies, _FREQUENCY_BLUR), along(blur_matrix(lines, 8.0), values, 1), 0)

    correlation = 2 * local(rough * shifted) / (local(rough**2 + shifted**2) + _TINY)
    return rough**2 * at_least(1 - ((correlation / 0.8) ** 2) ** 2, 0.0)


def _spectrum_across(strip: Array, level: Array, background: Array) -> np.ndarray:
    """The footprint's power at each wavenumber across the stripes, relative to `level`.

    It is the floor over all frequencies, since a dip reaches a given wavenumber at only a few of them.
    """
    xp = namespace(strip)
    frequencies, lines, _ = strip.shape
    blur = blur_matrix(frequencies, _FREQUENCY_BLUR)
    level, background = along(blur, level, 0), along(blur, background, 0)
    trust = (level / (level + 4 * background)) ** 2 * level + _TINY
    trust = trust / xp.sum(trust)
    relative = along(blur, strip**2, 0) / (level + background) + _TINY
    # The factors undo the bias of a geometric mean, and of a mean that discounts large values.
    floor = 1.1 * xp.exp(xp.sum(trust * xp.log(relative), axis=(0, 2)))
    for _ in range(3):
        scale = 8 * floor[:, None] + _TINY
        discount = (scale / (scale + relative)) ** 2
        weights = trust * discount * discount
        floor = 1.15 * xp.sum(weights * relative, axis=(0, 2)) / (xp.sum(weights, axis=(0, 2)) + _TINY)
    of_background = float(xp.sum(trust * background / (level + background)))
    return np.maximum(blur_matrix(lines, 0.7) @ to_numpy(floor) - of_background, 0)
