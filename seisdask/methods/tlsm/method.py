"""TLSM: acquisition footprint and random noise, by three Laplacian scale mixtures (LSM).

Pan and others, "Triply Laplacian Scale Mixture Modeling for Seismic Data Noise Suppression". The recorded
cube Y is geology X plus footprint F plus random noise (equation 1), and X minimises (equations 2 and 10)

    |X + F - Y|^2 / 2 + LSM(tensor singular values of X) + LSM(gradient of X across the stripes)
                      + LSM(gradient of F along the stripes)

So geology has low rank and steps at few places, and footprint changes little along a stripe. All three
terms are handled in the window's cosine coefficients. docs/methods/tlsm.md lists the departures.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.tlsm.footprint import (
    Strip,
    gradient_across,
    integrate_across,
    pooled_power,
    strip_of,
    turned,
    without_footprint,
)
from seisdask.methods.tlsm.regular_stripes import peak_tails
from seisdask.methods.tlsm.shrinkage import mixture_gain, soft_gain
from seisdask.methods.tlsm.stripes import AXES, FEWEST_LINES, stripe_direction
from seisdask.methods.tlsm.tsvd import TensorShrinkage
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.floor import noise_spectrum, typical_noise_level
from seisdask.noise.restoring import restore_by_variance
from seisdask.ops import cosine
from seisdask.ops.arrays import Array, namespace, to_numpy
from seisdask.ops.gaps import fill_from_neighbours

_SWEEPS = 6  # The gradient steps work on an eighth of the window, so several run for each Z step.
_MOMENTUM = 0.3
_LEAST_NOISE_VARIANCE = 1e-10  # About that of rounding, at an RMS of 1.
_NOISE_LEFT_IN_VECTORS = 0.7  # The variance that the closing Wiener filter assumes, as a share of the noise's.


class Tlsm(Denoiser):
    """Removes acquisition footprint and random noise from a stacked cube.

    Footprint is stripes on time slices that follow the inlines, the crosslines or both. They may be
    regular or irregular, and may drift along their length.
    """

    name = "tlsm"
    space_axes = (2, 2)
    library = "any"
    default_overlap = 0.125
    working_copies = 14.0
    _rank_mixture: ClassVar[bool] = True
    _gradient_mixtures: ClassVar[bool] = True

    stripes: Literal["auto", "inline", "crossline", "both", "none"] = "auto"
    """The lines that the stripes run along: with "inline", amplitude jumps from one inline to the next.
    "auto" finds it once for the survey, and "none" removes random noise only."""
    random_noise: bool = True
    """Whether to remove random noise too. If false, only the footprint is subtracted."""
    footprint_strength: float = Field(1.0, gt=0, le=100)
    """A factor on the footprint's measured variance. Raise it if stripes remain."""
    noise_threshold: float = Field(1.0, gt=0, le=10)
    """Singular values are dropped below this multiple of the largest that the random noise would give."""
    edge_threshold: float = Field(3.0, gt=0, le=100)
    """Steps from line to line above this multiple of their RMS are kept as faults. Lower it to keep more."""
    iterations: int = Field(2, ge=0, le=50)
    """Rounds of the solver. 0 gives the starting guess."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        # An axis that two windows would cover with much to spare is taken whole.
        *space, samples = shape
        return (*(traces if traces <= 208 else 128 for traces in space), samples if samples <= 96 else 64)

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        # A window's first and last samples cut through wavelets, so they need a longer blend than its sides.
        return (*[self.default_overlap] * (ndim - 1), 2 * self.default_overlap)

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        if self.stripes != "auto":
            return {"stripes": self.stripes}
        return {"stripes": stripe_direction((to_numpy(w.data), to_numpy(w.live)) for w in windows)}

    def apply(self, window: Window) -> Array | None:
        xp, shape = namespace(window.data), tuple(window.data.shape)
        if len(shape) != 3 or min(shape) < FEWEST_LINES:
            return None
        coverage = to_numpy(xp.mean(xp.astype(window.live, xp.float32), axis=-1))
        if np.count_nonzero(coverage) < FEWEST_LINES**2:
            return None
        axes = self._stripe_axes(window)
        if not axes and not self.random_noise:
            return window.data
        noise = _noise_variance(window)
        data = fill_from_neighbours(window.data, window.live, axes[0] if len(axes) == 1 else None)
        y = cosine.to_cosines(data)
        tails = [peak_tails(strip_of(y, axis)) if self._gradient_mixtures else 0 for axis in axes]
        if axes and self._gradient_mixtures:
            y = without_footprint(y, axes, tails)

        # The footprint's hidden scales, and a first footprint from them. Then only the signal's band goes on.
        strips = [Strip.fit(y, axis, noise, coverage.mean(axis=axis), self.footprint_strength) for axis in axes]
        strips = strips if self._gradient_mixtures else [strip.with_one_scale() for strip in strips]
        f = [strip.footprint_share(strip.recorded) * strip.recorded for strip in strips]
        ell = without_footprint(y, axes, f)
        band = cosine.occupied_frequencies(ell, noise)
        in_band = noise[:band] * np.sqrt(coverage.mean())  # Stand-ins hold less noise.
        z_rule = mixture_gain if self._rank_mixture else soft_gain
        z = TensorShrinkage(ell[:band, ...], in_band, self.noise_threshold, z_rule, axes[0] if axes else 1)
        refined = self._solve(
            ell[:band, ...], z, [strip.lowest(band) for strip in strips], [part[:band, ...] for part in f]
        )
        for axis, low, first, tail in zip(axes, refined, f, tails, strict=True):
            data = data - cosine.from_cosines(turned(xp.concat([low, first[band:, ...]], axis=0) + tail, axis), shape)
        if not self.random_noise:
            return data
        low_rank = cosine.from_cosines(cosine.damp_weak(z.shrunk(), _NOISE_LEFT_IN_VECTORS * in_band), shape)
        return restore_by_variance(data, low_rank, float(noise.mean()))

    def _solve(self, ell: Array, z: TensorShrinkage, strips: list[Strip], f: list[Array]) -> list[Array]:
        """Algorithm 1, from a first footprint. `ell` is Y - F, the paper's L = X + B, and `z` shrinks it.

        Returns each strip's footprint, and brings `ell` and `z` up to date with it.
        """
        d_rule = mixture_gain if self._gradient_mixtures else soft_gain
        unexplained = [strip.recorded for strip in strips]
        steps_rms: list[float] = []  # Those of the starting guess.
        for _ in range(self.iterations):
            changes = []
            for i, strip in enumerate(strips):
                z_strip = turned(z.shrunk(*turned(strip.recorded, strip.axis).shape[1:]), strip.axis)  # (21) to (30)
                if i == len(steps_rms):
                    steps_rms.append(_nonzero_rms(gradient_across(z_strip)))
                b, earlier = strip_of(ell, strip.axis) - z_strip, f[i]  # (16)
                share = strip.footprint_share(unexplained[i], strip.recorded - f[i])  # (33): F's hidden scales
                x = before = strip.recorded - f[i] - b
                for _ in range(_SWEEPS):
                    h = gradient_across(x + _MOMENTUM * (x - before))
                    d = h * d_rule(pooled_power(h) / (self.edge_threshold * steps_rms[i]) ** 2)  # (34)
                    unexplained[i] = strip.recorded - integrate_across(d)
                    f[i] = share * unexplained[i]  # (31)
                    x, before = strip.recorded - f[i] - b, x  # (20)
                changes.append(turned(earlier - f[i], strip.axis))
            for change in changes:
                ell[:, : change.shape[1], : change.shape[2]] += change
                z.add(change)
        return f

    def _stripe_axes(self, window: Window) -> tuple[int, ...]:
        known = self.stripes == "auto" and "stripes" in window.estimates
        direction = (window.estimates if known else self.estimate([window]))["stripes"]
        if not isinstance(direction, str) or direction not in AXES:
            raise SeisdaskError(f"The estimate 'stripes' cannot be {direction!r}. Make it one of: {', '.join(AXES)}.")
        return AXES[direction]


def _noise_variance(window: Window) -> np.ndarray:
    """The random noise's variance at each cosine frequency."""
    spectrum = to_numpy(noise_spectrum(window.data, window.live))
    variance = cosine.at_cosine_frequencies(spectrum**2, window.data.shape[-1]).astype(np.float32)
    typical = typical_noise_level(window.data, window.live)
    if typical is not None:  # A median of band-limited variances falls up to a third short of their mean.
        variance *= min(1.0, 1.5 * typical**2 / (float(variance.mean()) + _LEAST_NOISE_VARIANCE))
    return variance + _LEAST_NOISE_VARIANCE


def _nonzero_rms(values: Array) -> float:
    return float(namespace(values).mean(values**2)) ** 0.5 + 1e-10


class TlsmTnn(Tlsm):
    """A baseline of `tlsm`: one weight for each gradient, in place of local ones."""

    name = "tlsm-tnn"
    _gradient_mixtures = False

    footprint_strength: float = Field(5.0, gt=0, le=100)
    """A factor on the footprint's mean variance. Raise it if stripes remain."""
    edge_threshold: float = Field(0.5, gt=0, le=100)
    """Steps from line to line are shrunk by this multiple of their RMS."""


class TlsmUtv(Tlsm):
    """A baseline of `tlsm`: soft thresholds on the singular values, which dim weak events."""

    name = "tlsm-utv"
    _rank_mixture = False

    noise_threshold: float = Field(0.7, gt=0, le=10)
    """Singular values are shrunk by this multiple of the largest that the random noise would give."""


class UtvLrta(TlsmTnn, TlsmUtv):
    """The model that `tlsm` improves on: soft thresholds on singular values and gradients."""

    name = "utv-lrta"  # Equation 3.

    noise_threshold: float = Field(0.7, gt=0, le=10)
    """Singular values are shrunk by this multiple of the largest that the random noise would give."""
