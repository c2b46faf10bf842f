"""TLSM: acquisition footprint and random noise, by three Laplacian scale mixtures (LSM).

The recorded cube Y is geology X plus footprint F plus random noise (equation 1). X minimises (equations 2 and 10)

    |X + F - Y|^2 / 2 + LSM(tensor singular values of X) + LSM(gradient of X across the stripes)
                      + LSM(gradient of F along the stripes)

So geology has low rank and steps at few places, and footprint changes little along a stripe. An LSM is a prior for
sparse values that finds each value's variance with it, so that strong events and faults keep their amplitude.

The paper's footprint is added to the data and follows the grid. Ahead of its model we remove the other kinds: gain,
time shifts, and regular stripes at any azimuth (`Tlsm.coherent_noise`). docs/design/tlsm.md lists the departures.

References
----------
Pan, Zha, Wang, Li, Fan, Yan, Nguyen, Wen and Zhu, "Triply Laplacian Scale Mixture Modeling for Seismic Data Noise
Suppression". The equation numbers are theirs.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from seisdask.core.method import Window
from seisdask.methods.tlsm import coefficients
from seisdask.methods.tlsm.channels import channels_in
from seisdask.methods.tlsm.estimate import Search, find_footprint
from seisdask.methods.tlsm.faults import restore_by_variance
from seisdask.methods.tlsm.footprint import AXES, Footprint
from seisdask.methods.tlsm.gaps import FOR_GEOLOGY, FOR_STRIPES, filled
from seisdask.methods.tlsm.patterns import stack_without_patterns
from seisdask.methods.tlsm.sections import FOLDED_NOISE, RUN_TRACES, folded, unfolded
from seisdask.methods.tlsm.shrinkage import mixture_gain, soft_gain
from seisdask.methods.tlsm.strip import (
    Strip,
    gradient_across,
    integrate_across,
    pooled_power,
    strip_of,
    turned,
    usual_step,
)
from seisdask.methods.tlsm.stripes import FEWEST_LINES
from seisdask.methods.tlsm.tsvd import TensorShrinkage
from seisdask.noise.blocks import space_axes_of
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.floor import noise_spectra, typical_noise_levels
from seisdask.noise.model import NoiseModel
from seisdask.ops.along_axis import mean_along
from seisdask.ops.arrays import Array, namespace, power, to_numpy
from seisdask.ops.cosine import at_cosine_frequencies
from seisdask.ops.kept_frequencies import Bands
from seisdask.ops.per_window import maxima, spread
from seisdask.ops.stack import Stack, by_kind, padded

_SWEEPS = 5  # Gradient steps for each step of the singular values. They work on an eighth of the window, so cost less.
_MOMENTUM = 0.6  # Speeds the gradient steps up. They converge for any value below 1.
_LEAST_NOISE_VARIANCE = 1e-10  # About that of rounding, at an RMS of 1.
_LEAST_STEP = 1e-10  # Far below rounding. It keeps the steps' ratio to their threshold finite.
_OF_FAULTS = 0.05  # Faults alone can raise the measured noise to this share of a window's power.
_FULL_GPU_SAMPLES = 1 << 24  # Enough to keep a GPU busy from one call to the next.
_STRIPE_LIKE = 4.0  # Noise that is shared this many times farther along the stripes than across them.


class Tlsm(Denoiser):
    """Removes acquisition footprint and random noise from a stacked cube or a 2D line.

    Footprint is stripes on time slices. They may be added to the data, scale it or shift it in time. Regular
    stripes may lie at any azimuth; irregular ones follow the inlines or the crosslines, and may drift along them.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import synthetic
    >>> clean, noisy = synthetic((48, 48, 64))
    >>> sd.estimate(noisy, "tlsm")["estimates"]["summary"]
    'Footprint: stripes along the inlines.'
    >>> result = sd.denoise(noisy, "tlsm")
    >>> bool((result - clean).std() < 0.3 * (noisy - clean).std())
    True
    """

    name = "tlsm"
    space_axes = (1, 2)
    library = "any"
    default_overlap = 0.125
    working_copies = 18.0
    _rank_mixture: ClassVar[bool] = True
    _gradient_mixtures: ClassVar[bool] = True
    # The variance that the closing Wiener filter assumes, over the noise's. Each preset has its best over nine cases.
    _noise_in_vectors: ClassVar[float] = 2.0

    stripes: Literal["auto", "inline", "crossline", "both", "none"] = "auto"
    """The lines that the stripes run along: with "inline", amplitude jumps from one inline to the next.
    "auto" looks for footprint in every direction, once for the survey, and "none" removes random noise only."""
    azimuth_deg: float | None = Field(None, ge=-360, le=360)
    """The direction of regular stripes on the grid: 0 is along the inlines and 90 along the crosslines. At 45, the
    inline number falls as the crossline number rises. By default it is found."""
    period_bins: float | None = Field(None, ge=2, le=40)
    """The distance from one regular stripe to the next, at right angles to them. By default it is found."""
    random_noise: bool = True
    """Whether to remove random noise too. If false, only the footprint is removed."""
    footprint_strength: float = Field(1.0, gt=0, le=100)
    """A factor on the footprint's measured variance. Raise it if stripes remain."""
    noise_threshold: float = Field(0.9, gt=0, le=10)
    """Singular values are dropped below this multiple of the largest that the random noise would give."""
    edge_threshold: float = Field(3.2, gt=0, le=100)
    """Steps from line to line above this multiple of their mean size nearby are kept as faults."""
    iterations: int = Field(2, ge=0, le=50)
    """Rounds of the solver. More sharpen faults that run along the stripes, and 0 gives the starting guess."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        # An axis that two windows would cover with much to spare is taken whole.
        *space, samples = shape
        if len(space) == 1:  # Jitter is measured trace by trace, which takes more samples.
            return space[0] if space[0] <= 384 else 256, samples if samples <= 384 else 256
        return (*(traces if traces <= 208 else 128 for traces in space), samples if samples <= 96 else 64)

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        # A window's first and last samples cut through wavelets, so they need a longer blend than its sides.
        return (*[self.default_overlap] * (ndim - 1), 2 * self.default_overlap)

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        found = find_footprint(windows, Search(self.stripes, self.azimuth_deg, self.period_bins))
        return {**found.model_dump(mode="json"), "summary": found.summary(windows[0].data.ndim - 1 if windows else 2)}

    def takes(self, stack: Stack) -> np.ndarray:
        if len(stack.shape) not in (2, 3) or min(stack.shape) < FEWEST_LINES:
            return np.zeros(len(stack), bool)
        # Most windows have so many live samples that their traces need not be counted.
        fewest = FEWEST_LINES ** (len(stack.shape) - 1)
        if (enough := stack.live_samples >= fewest * stack.shape[-1]).all():
            return enough
        return stack.live_traces().reshape(len(stack), -1).sum(axis=1) >= fewest

    def clean(self, stack: Stack) -> Array:
        if "stripes" not in stack.estimates:  # With no survey to go by, each window has a footprint of its own.
            return by_kind(
                stack, range(len(stack)), lambda one: self.clean(replace(one, estimates=self._with_footprint(one)))
            )
        if (patterns := self.coherent_noise(stack)) is not None:
            stack = replace(stack, data=stack.data - patterns)
        return self.separate(stack)[0]

    def separate(self, stack: Stack) -> tuple[Array, Array | None]:
        """The paper's model: the geology, and the added stripes along the grid if there are any."""
        xp, shape = namespace(stack.data), stack.shape
        axes = AXES[self._footprint(stack).stripes] if len(shape) == 3 else ()
        if not axes and not self.random_noise:
            return stack.data, None
        if len(shape) == 2:  # Folding makes lines many times larger, so they go a part at a time.
            part = max(len(stack), _FULL_GPU_SAMPLES // math.prod(shape)) // RUN_TRACES + 1
            return by_kind(stack, np.arange(len(stack)) // part, self._lines), None
        noise, coverage = self._noise_variance(stack), _coverage(stack)
        data = filled(stack, FOR_GEOLOGY, axes[0] if len(axes) == 1 else None)
        ell = coefficients.to_cosines(data)

        # The footprint's hidden scales, and a first footprint from them. Then only the signal's band goes on.
        strips = [Strip.fit(ell, axis, noise, coverage[axis], self.footprint_strength) for axis in axes]
        strips = strips if self._gradient_mixtures else [strip.with_one_scale() for strip in strips]
        f = [strip.footprint_share(strip.recorded) * strip.recorded for strip in strips]
        for axis, first in zip(axes, f, strict=True):
            _add_to_corner(ell, turned(-first, axis))
        bands = coefficients.occupied_bands(ell, noise)
        ell, low = bands.cut(ell), [bands.cut(first) for first in f]
        in_band = noise * np.sqrt(coverage[0].mean(axis=1, keepdims=True))  # Filled gaps hold less noise.
        z = self._shrinkage(ell, bands, in_band, axes[0] if axes else 1)
        refined = self._solve(ell, z, [strip.within(bands) for strip in strips], list(low))
        del ell
        footprint = None
        for strip, whole, before, after in zip(strips, f, low, refined, strict=True):
            _add_to_corner(whole, after - before)
            live = None if stack.is_complete else xp.any(stack.live, axis=1 + strip.axis)
            if (channels := channels_in(whole, strip.recorded, live)) is not None:
                z.add(turned(bands.cut(channels), strip.axis))
                _add_to_corner(whole, -channels)
            stripes = coefficients.from_cosines(turned(whole, strip.axis), shape)
            footprint = stripes if footprint is None else footprint + stripes
        if footprint is not None:
            data = data - footprint
        if not self.random_noise:
            return data, footprint
        low_rank = coefficients.damp_weak(z.shrunk(), self._noise_in_vectors * in_band, bands)
        return restore_by_variance(data, coefficients.from_cosines(low_rank, shape), noise.mean(axis=1)), footprint

    def _solve(self, ell: Array, z: TensorShrinkage, strips: list[Strip], f: list[Array]) -> list[Array]:
        """Algorithm 1, from a first footprint. `ell` is Y - F, the paper's L = X + B, and `z` shrinks it.

        Returns each strip's footprint, and brings `ell` and `z` up to date with it.
        """
        d_rule = mixture_gain if self._gradient_mixtures else soft_gain
        unexplained = [strip.recorded for strip in strips]
        thresholds: list[Array] = []  # Squared. They stay those of the starting guess.
        for _ in range(self.iterations):
            changes = []
            for i, strip in enumerate(strips):
                bands, corner = strip.bands, turned(strip.recorded, strip.axis).shape[2:]
                z_strip = turned(z.shrunk(*corner), strip.axis)  # (21) to (30)
                if i == len(thresholds):
                    usual = usual_step(gradient_across(z_strip, bands), bands, local=self._gradient_mixtures)
                    thresholds.append(power(self.edge_threshold * usual + _LEAST_STEP))
                b_steps = gradient_across(strip_of(ell, strip.axis) - z_strip, bands)  # (16)
                share = strip.footprint_share(unexplained[i], strip.recorded - f[i])  # (33): F's hidden scales
                earlier = before = f[i]
                faulted = np.ones(ell.shape[0], bool)  # A window's sweeps end at the first that finds no fault.
                for _ in range(_SWEEPS):
                    h = gradient_across(strip.recorded - f[i] - _MOMENTUM * (f[i] - before), bands)
                    # B only informs the scales. Left in the steps, it would be added to F again at every sweep.
                    ratios = pooled_power(h - b_steps, bands) / thresholds[i]
                    faulted &= to_numpy(maxima(ratios)) > 1
                    if not faulted.any():
                        unexplained[i], f[i] = strip.recorded, share * strip.recorded
                        break
                    d = h * d_rule(ratios if faulted.all() else ratios * spread(1.0 * faulted, h))  # (34)
                    unexplained[i] = strip.recorded - integrate_across(d, bands)  # (20)
                    f[i], before = share * unexplained[i], f[i]  # (31)
                changes.append(turned(earlier - f[i], strip.axis))
            for change in changes:
                _add_to_corner(ell, change)
                z.add(change)
        return f

    def _shrinkage(self, cubes: Array, bands: Bands, noise: np.ndarray, axis: int) -> TensorShrinkage:
        rule = mixture_gain if self._rank_mixture else soft_gain
        return TensorShrinkage(cubes, bands, noise, self.noise_threshold, rule, axis)

    # What we add to the paper.

    def protects_signal(self) -> bool:
        return self.protect_signal and self.noise_threshold <= 1

    def is_guarded(self) -> bool:
        return self.random_noise

    def coherent_noise(self, stack: Stack) -> Array | None:
        """Gain, time shifts, and regular stripes at any azimuth: what they add to the windows, if they have any."""
        found = self._footprint(stack)
        # A model with one weight for all of the footprint cannot single out a wavenumber along its grid.
        regular = [s for s in found.regular if self._gradient_mixtures or s.kinds != ("added",) or not s.grid_lines]
        if not (regular or found.irregular) or not (taken := self.takes(stack)).any():
            return None
        xp, given = namespace(stack.data), stack.only(taken)
        data, traces = filled(given, FOR_STRIPES), None if given.is_complete else xp.any(given.live, axis=-1)
        patterns = data - stack_without_patterns(data, traces, regular, found.irregular, self.footprint_strength)
        if not given.is_complete:
            patterns *= xp.astype(given.live, xp.float32)
        return padded(taken, patterns)

    def takes_shared_noise(self, stack: Stack) -> bool:
        """What neighbours share along the stripes alone is the footprint's, so it is not whitened as random noise."""
        axes, model = AXES[self._footprint(stack).stripes], NoiseModel.among(stack.estimates)
        if len(axes) != 1 or len(stack.shape) != 3:
            return False
        names = space_axes_of(stack)
        along, across = (model.correlation_traces.get(names[i], 0) for i in (axes[0], 1 - axes[0]))
        return along > _STRIPE_LIKE * across

    def _noise_variance(self, stack: Stack) -> np.ndarray:
        """The random noise's variance in each window, at each cosine frequency."""
        samples, spectra = stack.shape[-1], stack.noise
        if spectra is None:
            spectra = to_numpy(noise_spectra(stack.data, None if stack.is_complete else stack.live))
        variance = np.array([at_cosine_frequencies(each, samples) for each in spectra**2])
        if stack.noise is not None and self.takes_shared_noise(stack):
            model = NoiseModel.among(stack.estimates)
            unshared = np.divide(model.independent, np.add(model.independent, model.shared) + _LEAST_NOISE_VARIANCE)
            variance *= np.interp(np.arange(samples) * 500 / (samples * stack.dt_ms), model.hz, unshared)
        # In a quiet cube the measured noise may be its faults, which unlike noise touch few places.
        mean = variance.mean(axis=1)
        if len(stack.shape) == 3 and (quiet := (mean > 0) & (mean < _OF_FAULTS)).any():
            given = stack.only(quiet)
            typical = typical_noise_levels(given.data, None if given.is_complete else given.live)
            variance[quiet] *= np.minimum(1.5 * typical**2 / mean[quiet], 1)[
                :, None
            ]  # A median is up to a third short.
        return (variance + _LEAST_NOISE_VARIANCE).astype(np.float32)

    def _lines(self, stack: Stack) -> Array:
        """2D lines without their random noise."""
        noise, slices = self._noise_variance(stack), coefficients.to_frequencies(filled(stack, FOR_GEOLOGY))
        y = coefficients.across_traces(folded(slices))
        bands = coefficients.occupied_bands(y, noise)
        z = self._shrinkage(bands.cut(y), bands, FOLDED_NOISE * noise, 1)
        low_rank = coefficients.damp_weak(z.shrunk(), self._noise_in_vectors * noise, bands)
        slices = unfolded(coefficients.across_traces(low_rank, inverse=True))
        return coefficients.from_frequencies(slices, stack.shape[-1])

    def _footprint(self, stack: Stack) -> Footprint:
        """The footprint to remove: the settings come first, and then the estimates."""
        if Search(self.stripes, self.azimuth_deg, self.period_bins) == Search("none"):
            return Footprint()
        found = Footprint.read(self._with_footprint(stack))
        return found if self.stripes == "auto" else found.model_copy(update={"stripes": self.stripes})

    def _with_footprint(self, stack: Stack) -> Mapping[str, Any]:
        """The survey's estimates, or else those of these windows."""
        return (
            stack.estimates if "stripes" in stack.estimates else {**stack.estimates, **self.estimate(stack.windows())}
        )


def _add_to_corner(values: Array, corner: Array) -> None:
    values[tuple(map(slice, corner.shape))] += corner


def _coverage(stack: Stack) -> list[np.ndarray]:
    """The live share of each line along the first space axis of each cube, and of each along the second."""
    if stack.is_complete:
        return [np.ones((len(stack), lines), np.float32) for lines in stack.shape[1::-1]]
    xp = namespace(stack.live)
    by_trace = mean_along(xp.astype(stack.live, xp.float32), 3)[..., 0]
    return [to_numpy(mean_along(by_trace, axis)).reshape(len(stack), -1) for axis in (1, 2)]


class TlsmTnn(Tlsm):
    """A baseline of `tlsm`: one weight for each gradient, in place of local ones."""

    name = "tlsm-tnn"
    _gradient_mixtures = False

    footprint_strength: float = Field(5.0, gt=0, le=100)
    """A factor on the footprint's mean variance. Raise it if stripes remain."""
    edge_threshold: float = Field(0.6, gt=0, le=100)
    """Steps from line to line are shrunk by this multiple of their mean size."""


class TlsmUtv(Tlsm):
    """A baseline of `tlsm`: soft thresholds on the singular values, which dim weak events."""

    name = "tlsm-utv"
    _rank_mixture = False
    _noise_in_vectors = 0.7

    noise_threshold: float = Field(0.7, gt=0, le=10)
    """Singular values are shrunk by this multiple of the largest that the random noise would give."""


class UtvLrta(TlsmTnn, TlsmUtv):
    """The model that `tlsm` improves on: soft thresholds on singular values and gradients."""

    name = "utv-lrta"  # Equation 3.

    noise_threshold: float = Field(0.7, gt=0, le=10)
    """Singular values are shrunk by this multiple of the largest that the random noise would give."""
