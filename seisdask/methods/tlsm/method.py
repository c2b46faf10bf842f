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

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from seisdask.core.method import Window
from seisdask.methods.tlsm.channels import channels_in
from seisdask.methods.tlsm.estimate import Search, find_footprint
from seisdask.methods.tlsm.faults import restore_by_variance
from seisdask.methods.tlsm.footprint import AXES, Footprint
from seisdask.methods.tlsm.gaps import FOR_GEOLOGY, FOR_STRIPES, filled
from seisdask.methods.tlsm.patterns import without_patterns
from seisdask.methods.tlsm.sections import FOLDED_NOISE, folded, unfolded
from seisdask.methods.tlsm.shrinkage import mixture_gain, soft_gain
from seisdask.methods.tlsm.strip import (
    Strip,
    gradient_across,
    integrate_across,
    pooled_power,
    strip_of,
    turned,
    usual_step,
    without_footprint,
)
from seisdask.methods.tlsm.stripes import FEWEST_LINES
from seisdask.methods.tlsm.tsvd import TensorShrinkage
from seisdask.noise.blocks import space_axes_of
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.floor import noise_spectrum, typical_noise_level
from seisdask.noise.model import NoiseModel
from seisdask.ops import cosine
from seisdask.ops.arrays import Array, namespace, to_numpy
from seisdask.ops.stack import Stack, stacked

_SWEEPS = 5  # Gradient steps for each step of the singular values. They work on an eighth of the window, so cost less.
_MOMENTUM = 0.6  # Speeds the gradient steps up. They converge for any value below 1.
_LEAST_NOISE_VARIANCE = 1e-10  # About that of rounding, at an RMS of 1.
_LEAST_STEP = 1e-10  # Far below rounding. It keeps the steps' ratio to their threshold finite.
_OF_FAULTS = 0.05  # Faults alone can raise the measured noise to this share of a window's power.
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
    working_copies = 14.0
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
        return np.array([not _is_too_small(window) for window in stack.windows()])

    def clean(self, stack: Stack) -> Array:
        if "stripes" not in stack.estimates:
            stack = replace(stack, estimates=self.estimate(stack.windows()))
        if (patterns := self.coherent_noise(stack)) is not None:
            stack = replace(stack, data=stack.data - patterns)
        return self.separate(stack)[0]

    def separate(self, stack: Stack) -> tuple[Array, Array | None]:
        signals, footprints = zip(*map(self._separate, stack.windows()), strict=True)
        return stacked(signals), None if footprints[0] is None else stacked(footprints)

    def coherent_noise(self, stack: Stack) -> Array | None:
        found = [self._patterns(window) for window in stack.windows()]
        zero = namespace(stack.data).zeros_like(stack.data[0, ...])
        return None if all(p is None for p in found) else stacked([zero if p is None else p for p in found])

    def takes_shared_noise(self, stack: Stack) -> bool:
        return self._takes_shared_noise(stack.window(0))

    def _separate(self, window: Window) -> tuple[Array, Array | None]:
        """The paper's model: the geology, and the added stripes along the grid if there are any."""
        xp, shape = namespace(window.data), tuple(window.data.shape)
        axes = AXES[self._footprint(window).stripes] if len(shape) == 3 else ()
        if not axes and not self.random_noise:
            return window.data, None
        noise = self._noise_variance(window)
        coverage = to_numpy(xp.mean(xp.astype(window.live, xp.float32), axis=-1))
        data = filled(window.data, window.live, FOR_GEOLOGY, axes[0] if len(axes) == 1 else None)
        if len(shape) == 2:
            return self._section(data, noise), None
        y = cosine.to_cosines(data)

        # The footprint's hidden scales, and a first footprint from them. Then only the signal's band goes on.
        strips = [Strip.fit(y, axis, noise, coverage.mean(axis=axis), self.footprint_strength) for axis in axes]
        strips = strips if self._gradient_mixtures else [strip.with_one_scale() for strip in strips]
        f = [strip.footprint_share(strip.recorded) * strip.recorded for strip in strips]
        ell = without_footprint(y, axes, f)
        band = cosine.occupied_frequencies(ell, noise)
        in_band = noise[:band] * np.sqrt(coverage.mean())  # Filled gaps hold less noise.
        z = self._shrinkage(ell[:band, ...], in_band, axes[0] if axes else 1)
        refined = self._solve(
            ell[:band, ...], z, [strip.lowest(band) for strip in strips], [part[:band, ...] for part in f]
        )
        footprint = None
        for strip, low, first in zip(strips, refined, f, strict=True):
            whole = xp.concat([low, first[band:, ...]], axis=0)
            if (channels := channels_in(whole, strip.recorded, xp.any(window.live, axis=strip.axis))) is not None:
                z.add(turned(channels[:band, ...], strip.axis))
                whole[:, :, : channels.shape[2]] -= channels
            stripes = cosine.from_cosines(turned(whole, strip.axis), shape)
            footprint = stripes if footprint is None else footprint + stripes
        if footprint is not None:
            data = data - footprint
        if not self.random_noise:
            return data, footprint
        low_rank = cosine.from_cosines(cosine.damp_weak(z.shrunk(), self._noise_in_vectors * in_band), shape)
        return restore_by_variance(data, low_rank, float(noise.mean())), footprint

    def _solve(self, ell: Array, z: TensorShrinkage, strips: list[Strip], f: list[Array]) -> list[Array]:
        """Algorithm 1, from a first footprint. `ell` is Y - F, the paper's L = X + B, and `z` shrinks it.

        Returns each strip's footprint, and brings `ell` and `z` up to date with it.
        """
        d_rule = mixture_gain if self._gradient_mixtures else soft_gain
        unexplained = [strip.recorded for strip in strips]
        thresholds: list[Array] = []  # They stay those of the starting guess.
        for _ in range(self.iterations):
            changes = []
            for i, strip in enumerate(strips):
                z_strip = turned(z.shrunk(*turned(strip.recorded, strip.axis).shape[1:]), strip.axis)  # (21) to (30)
                if i == len(thresholds):
                    usual = usual_step(gradient_across(z_strip), local=self._gradient_mixtures)
                    thresholds.append(self.edge_threshold * usual + _LEAST_STEP)
                b_steps = gradient_across(strip_of(ell, strip.axis) - z_strip)  # (16)
                share = strip.footprint_share(unexplained[i], strip.recorded - f[i])  # (33): F's hidden scales
                earlier = before = f[i]
                for _ in range(_SWEEPS):
                    h = gradient_across(strip.recorded - f[i] - _MOMENTUM * (f[i] - before))
                    # B only informs the scales. Left in the steps, it would be added to F again at every sweep.
                    d = h * d_rule(pooled_power(h - b_steps) / thresholds[i] ** 2)  # (34)
                    faulted = bool(namespace(d).any(d != 0))
                    unexplained[i] = strip.recorded - integrate_across(d) if faulted else strip.recorded  # (20)
                    f[i], before = share * unexplained[i], f[i]  # (31)
                    if not faulted:
                        break
                changes.append(turned(earlier - f[i], strip.axis))
            for change in changes:
                ell[:, : change.shape[1], : change.shape[2]] += change
                z.add(change)
        return f

    def _shrinkage(self, coefficients: Array, noise: np.ndarray, axis: int) -> TensorShrinkage:
        rule = mixture_gain if self._rank_mixture else soft_gain
        return TensorShrinkage(coefficients, noise, self.noise_threshold, rule, axis)

    # What we add to the paper.

    def protects_signal(self) -> bool:
        return self.protect_signal and self.noise_threshold <= 1

    def is_guarded(self) -> bool:
        return self.random_noise

    def _patterns(self, window: Window) -> Array | None:
        """Gain, time shifts, and regular stripes at any azimuth: what they add to the window, if it has any."""
        if _is_too_small(window):
            return None
        found = self._footprint(window)
        # A model with one weight for all of the footprint cannot single out a wavenumber along its grid.
        regular = [s for s in found.regular if self._gradient_mixtures or s.kinds != ("added",) or not s.grid_lines]
        if not regular and not found.irregular:
            return None
        xp, data = namespace(window.data), filled(window.data, window.live, FOR_STRIPES)
        patterns = data - without_patterns(
            data, _live_traces(window), regular, found.irregular, self.footprint_strength
        )
        return patterns if data is window.data else patterns * xp.astype(window.live, xp.float32)

    def _takes_shared_noise(self, window: Window) -> bool:
        """What neighbours share along the stripes alone is the footprint's, so it is not whitened as random noise."""
        axes, model = AXES[self._footprint(window).stripes], NoiseModel.among(window.estimates)
        if len(axes) != 1 or window.data.ndim != 3:
            return False
        along, across = (model.correlation_traces.get(space_axes_of(window)[i], 0) for i in (axes[0], 1 - axes[0]))
        return along > _STRIPE_LIKE * across

    def _noise_variance(self, window: Window) -> np.ndarray:
        """The random noise's variance at each cosine frequency."""
        samples = window.data.shape[-1]
        spectrum = to_numpy(noise_spectrum(window.data, window.live)) if window.noise is None else window.noise
        variance = cosine.at_cosine_frequencies(spectrum**2, samples)
        if window.noise is not None and self._takes_shared_noise(window):
            model = NoiseModel.among(window.estimates)
            unshared = np.divide(model.independent, np.add(model.independent, model.shared) + _LEAST_NOISE_VARIANCE)
            variance *= np.interp(np.arange(samples) * 500 / (samples * window.dt_ms), model.hz, unshared)
        # In a quiet cube the measured noise may be its faults, which unlike noise touch few places.
        quiet = window.data.ndim == 3 and 0 < variance.mean() < _OF_FAULTS
        if quiet and (typical := typical_noise_level(window.data, window.live)) is not None:
            variance *= min(1.0, 1.5 * typical**2 / variance.mean())  # A median falls up to a third short of the mean.
        return (variance + _LEAST_NOISE_VARIANCE).astype(np.float32)

    def _section(self, data: Array, noise: np.ndarray) -> Array:
        """A 2D line without its random noise."""
        cube = folded(data)
        y = cosine.to_cosines(cube)
        band = cosine.occupied_frequencies(y, noise)
        z = self._shrinkage(y[:band, ...], FOLDED_NOISE * noise[:band], 1)
        low_rank = cosine.damp_weak(z.shrunk(), self._noise_in_vectors * noise[:band])
        return unfolded(cosine.from_cosines(low_rank, tuple(cube.shape)))

    def _footprint(self, window: Window) -> Footprint:
        """The footprint to remove: the settings come first, then the survey's estimates, then the window's own."""
        if Search(self.stripes, self.azimuth_deg, self.period_bins) == Search("none"):
            return Footprint()
        found = Footprint.read(window.estimates if "stripes" in window.estimates else self.estimate([window]))
        return found if self.stripes == "auto" else found.model_copy(update={"stripes": self.stripes})


def _is_too_small(window: Window) -> bool:
    if window.data.ndim not in (2, 3) or min(window.data.shape) < FEWEST_LINES:
        return True
    return np.count_nonzero(_live_traces(window)) < FEWEST_LINES ** (window.data.ndim - 1)


def _live_traces(window: Window) -> np.ndarray:
    return to_numpy(namespace(window.live).any(window.live, axis=-1))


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
