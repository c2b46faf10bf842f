"""Telling footprint from geology among a window's cosine coefficients.

Stripes change slowly along their length, so they lie in a *strip* of the coefficients: the lowest eighth of
the wavenumbers along them. A strip is shaped (window, frequency, across the stripes, along the stripes).
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from seisdask.methods.tlsm.stripes import power_beyond_one_dip, rough_band
from seisdask.ops.along_axis import mean_along, sum_along
from seisdask.ops.arrays import Array, asarray_like, at_least, constant_like, contiguous, namespace, power, to_numpy
from seisdask.ops.cosine import dct_matrix, sine_matrix, wavenumbers
from seisdask.ops.kept_frequencies import Bands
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

_BROAD_WAVENUMBER = 0.95  # Radians a trace. Below it, stripes are ever harder to tell from geology.
_HEADROOM = 1.6
_FADE = 0.5  # The share of the strip's width over which the footprint's variance falls by a factor of e.


def strip_of(coefficients: Array, axis: int, widths: int = 1) -> Array:
    """The strip that holds stripes along the space axis `axis`, or of several strips' width."""
    facing = turned(coefficients, axis)
    return contiguous(facing[..., : widths * max(facing.shape[3] // 8, 2)])


def turned(values: Array, axis: int) -> Array:
    """A strip as the corner of the window's coefficients that it is, or such a corner as a strip."""
    return values if axis == 1 else namespace(values).matrix_transpose(values)


@dataclass(frozen=True)
class Strip:
    """A strip's recorded coefficients, and the variances of what they hold."""

    axis: int
    bands: Bands
    recorded: Array
    footprint_variance: Array
    least_geology_variance: Array
    local_scales: bool = True

    @classmethod
    def fit(cls, coefficients: Array, axis: int, noise: np.ndarray, coverage: np.ndarray, strength: float) -> "Strip":
        """For each window, `noise` is a variance at each frequency, and `coverage` the live share of each line."""
        xp, both = namespace(coefficients), strip_of(coefficients, axis, 2)
        _, frequencies, lines, width = (recorded := strip_of(coefficients, axis)).shape
        # Just outside the strip there is no footprint. What is there shows how rough the geology is.
        outside = mean_along(power(both[..., width:]), 3)[..., 0]
        outside = along(blur_matrix(frequencies, 1.5), along(blur_matrix(lines, lines / 40), outside, 2), 1)
        outside, roughest = outside[..., None], mean_along(outside[..., lines // 2 :], 2)[..., None]
        noise_variance = asarray_like(noise[..., None, None], recorded)
        footprint = _footprint_variance(recorded, xp.maximum(noise_variance, roughest), coverage, strength)
        geology = _OF_NOISE * noise_variance + _OF_OUTSIDE * at_least(outside - _NOISE_IN_ROUGHEST * roughest, 0.0)
        return cls(axis, Bands.whole(recorded), recorded, footprint, geology)

    def within(self, bands: Bands) -> "Strip":
        """The same strip without its higher frequencies."""
        arrays = (self.recorded, self.footprint_variance, self.least_geology_variance)
        recorded, footprint, geology = (bands.cut(array) for array in arrays)
        return Strip(self.axis, bands, recorded, footprint, geology, self.local_scales)

    def with_one_scale(self) -> "Strip":
        """The strip as a model without a mixture sees it: one footprint weight for every frequency and spacing."""
        xp, mean = namespace(self.recorded), mean_along(self.footprint_variance, 1, 2)
        narrow = constant_like(_narrowness(self.recorded.shape[2])[:, None], mean)
        return replace(self, footprint_variance=xp.broadcast_to(mean * narrow, self.recorded.shape), local_scales=False)

    def footprint_share(self, unexplained: Array, geology: Array | None = None) -> Array:
        """The share of each `unexplained` coefficient that is footprint: a ratio of local variances.

        With an estimate of the strip's `geology`, frequencies at which that is rough are spared more.
        """
        xp, lines, variance = namespace(unexplained), unexplained.shape[2], self.least_geology_variance
        if geology is not None:
            laplacian = 4 * np.sin(wavenumbers(lines) / 2) ** 2 + 1e-6
            step_power = mean_along(along(laplacian[None] / lines, power(geology), 2), 3)
            variance = variance + step_power * constant_like(_OF_STEPS / laplacian[:, None], geology)
        if self.local_scales:
            variance = _pooled(variance, self.footprint_variance)
            # Local variances scatter, so only a clear excess over the footprint's counts as geology.
            excess = power(unexplained) - 4 * self.footprint_variance
            excess = along(blur_matrix(lines, _WAVENUMBER_BLUR) / 5, excess, 2)
            variance = xp.maximum(variance, self.bands.along(blur_matrix, excess, _FREQUENCY_BLUR))
        return self.footprint_variance / (self.footprint_variance + (variance + _TINY))


def gradient_across(strips: Array, bands: Bands) -> Array:
    """The steps from line to line, in time and space, on the coarse grid that a strip can resolve."""
    *_, lines, width = strips.shape
    return bands.along(_to_times, along(_differences(lines)[0], along(dct_matrix(width).T, strips, 3), 2))


def integrate_across(steps: Array, bands: Bands) -> Array:
    """The strips with this `gradient_across` and no mean. The cosine transform makes the solve diagonal."""
    *_, gaps, width = steps.shape
    return bands.along(dct_matrix, along(_differences(gaps + 1)[1], along(dct_matrix(width), steps, 3), 2))


def pooled_power(steps: Array, bands: Bands) -> Array:
    """The local mean square of steps. It is never pooled across lines, so a fault stays sharp."""
    in_time = bands.along(blur_matrix, power(steps), _STEP_BLUR_TIME)
    return along(blur_matrix(steps.shape[3], _STEP_BLUR_ALONG), in_time, 3)


def usual_step(steps: Array, bands: Bands, local: bool) -> Array:
    """The mean size of steps, either nearby or in the whole strip.

    A bright reflector that dips makes large steps on every line. If they were taken for faults, nothing would hold
    the footprint out of the geology there, and more of it would leak in at every sweep.
    """
    sizes = mean_along(namespace(steps).abs(steps), 3)[..., 0]
    if not local:
        return bands.mean(mean_along(sizes, 2))[..., None]
    in_time = bands.along(blur_matrix, sizes, _USUAL_STEP_SAMPLES)
    return along(blur_matrix(steps.shape[2], _USUAL_STEP_LINES), in_time, 2)[..., None]


def _pooled(geology: Array, footprint: Array) -> Array:
    """Geology's variance is rough at any one frequency. This draws its ratio to the footprint's halfway to the mean."""
    share = footprint / (footprint + (geology + _TINY))
    ratio = sum_along(share * geology, 1) / (sum_along(share * footprint, 1) + _TINY)
    return namespace(footprint).sqrt(ratio * footprint * geology)


def _to_times(frequencies: int) -> np.ndarray:
    return dct_matrix(frequencies).T


@lru_cache(maxsize=64)
def _differences(lines: int) -> tuple[np.ndarray, np.ndarray]:
    """From cosine coefficients to first differences, and its pseudo-inverse."""
    forward = np.diff(dct_matrix(lines).T, axis=0)
    squares = (forward**2).sum(axis=0)
    squares[0] = np.inf
    return forward, (forward / squares).T


def _footprint_variance(strips: Array, background: Array, coverage: np.ndarray, strength: float) -> Array:
    """A level for each frequency and wavenumber along the stripes, times one spectrum across them."""
    xp, (windows, frequencies, lines, width) = namespace(strips), strips.shape
    blur, band = blur_matrix(frequencies, _FREQUENCY_BLUR), rough_band(strips[..., : max(width // 2, 2)])
    rough = _upright_power(strips, band / np.sqrt(np.mean(band**2, axis=1, keepdims=True)))
    line_weights = asarray_like((coverage / coverage.sum(axis=1, keepdims=True)).astype(np.float32), strips)
    line_weights = line_weights[:, None, None, :]
    # A fault is strong on few lines, so lines far above the mean are scaled down.
    by_line = along(blur, rough, 1) + _TINY
    limit = 4 * (line_weights @ xp.minimum(by_line, 4 * (line_weights @ by_line)))
    level = line_weights @ (rough * (xp.minimum(by_line, limit) / by_line))
    level = at_least(xp.minimum(level, along(3 * blur, power_beyond_one_dip(strips), 1)) - 1.2 * background, 0.0)

    spectrum = _spectrum_across(strips, level, background)
    # Where it averages far above 1, it has measured the faults and dips that `level` leaves out.
    spectrum *= 1.5 / np.maximum(np.average(spectrum, axis=1, weights=band**2, keepdims=True), 1.5)
    # Outside the rough band it may have measured geology, so it is capped: the broader the stripe, the lower.
    ordered, count = np.sort(np.where(band > 0.9, spectrum, np.inf)), np.count_nonzero(band > 0.9, axis=1)
    lower, upper, most = (ordered[np.arange(windows), at, None] for at in ((count - 1) // 2, count // 2, count - 1))
    spectrum = np.minimum(spectrum, np.maximum(_HEADROOM * _narrowness(lines) * (lower + upper) / 2, band * most))
    # The shorter the period, the less likely is geology: the benefit of the doubt grows to a factor of two.
    spectrum *= 1 + np.sin(wavenumbers(lines) / 2) ** 4
    fade = strength * np.exp(-((np.arange(width, dtype=np.float32) / width / _FADE) ** 2))
    return level * constant_like(fade, strips) * asarray_like(spectrum[:, None, :, None], strips)


def _narrowness(lines: int) -> np.ndarray:
    """From 0 for the broadest stripes to 1 for the narrowest."""
    return (1 - np.exp(-((wavenumbers(lines) / _BROAD_WAVENUMBER) ** 2))) ** 2


def _upright_power(strips: Array, band: np.ndarray) -> Array:
    """The power on each line, within `band` across lines, except where it belongs to a single dip.

    A quarter-cycle shift across lines and another in time give a dipping event back, up to its sign.
    Footprint leans neither way, so it is unrelated to its shifted self.
    """
    _, frequencies, lines, _ = strips.shape
    in_band = strips * asarray_like(band[:, None, :, None], strips)
    rough, shifted = along(dct_matrix(lines).T, in_band, 2), along(sine_matrix(lines).T, in_band, 2)
    shifted, powers = along(dct_matrix(frequencies) @ sine_matrix(frequencies).T, shifted, 1), power(rough)

    def local(values: Array) -> Array:
        return along(blur_matrix(frequencies, _FREQUENCY_BLUR), along(blur_matrix(lines, 8.0), values, 2), 1)

    correlation = 2 * local(rough * shifted) / (local(powers + power(shifted)) + _TINY)
    return powers * at_least(1 - power(power(correlation / 0.8)), 0.0)


def _spectrum_across(strips: Array, level: Array, background: Array) -> np.ndarray:
    """The footprint's power at each wavenumber across the stripes, relative to `level`.

    It is the floor over all frequencies, since a dip reaches a given wavenumber at only a few of them.
    """
    xp, (_, frequencies, lines, _) = namespace(strips), strips.shape
    blur = blur_matrix(frequencies, _FREQUENCY_BLUR)
    level, background = along(blur, level, 1), along(blur, background, 1)
    trust = power(level / (level + 4 * background)) * level + _TINY
    trust = trust / sum_along(trust, 1, 3)
    relative = along(blur, power(strips), 1) / (level + background) + _TINY
    # The factors undo the bias of a geometric mean, and of a mean that discounts large values.
    floor = 1.1 * xp.exp(sum_along(trust * xp.log(relative), 1, 3))
    for _ in range(3):
        scale = 8 * floor + _TINY
        weights = trust * power(power(scale / (scale + relative)))
        floor = 1.15 * sum_along(weights * relative, 1, 3) / (sum_along(weights, 1, 3) + _TINY)
    of_background = sum_along(trust * background / (level + background), 1, 3)
    return to_numpy(at_least(along(blur_matrix(lines, 0.7), floor[:, 0, :, 0], 1) - of_background[:, 0, :, 0], 0))
