"""SRNA-SPL-MN: sparse inversion of each trace, with a mixed norm and self-paced weights.

Yang, Wang, Gao, Liu and Li, Artificial Intelligence in Geosciences 2 (2021). For a trace y, and a tight frame F
of generalised beta wavelets (equation 14):

    minimise over x and w   |sqrt(w) (y - F x)|^2 / 2 + lambda1 |x|_p^p + lambda2 TV(F x) + h(w, age).

The weights w leave out the samples that fit worst, and take more of them in as the age grows. The setting
`sparsity` stands for lambda1 / mu1, and `smoothness` for lambda2.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from seisdask.core.method import Method, Window
from seisdask.methods.srna.beta_wavelets import Frame, frame_for
from seisdask.methods.srna.spikes import local_amplitude, without_spikes
from seisdask.methods.srna.trace_spectra import Spectra, mirrored, survey_spectra, trace_levels
from seisdask.ops.anisotropic_tv import tv_smooth
from seisdask.ops.arrays import Array, asarray_like, at_least, clipped, contiguous, namespace, to_numpy
from seisdask.ops.extents import whole_or_usual

_FEWEST_SAMPLES = 16
_MU1, _MU2 = 2.0, 0.3
_FIRST_AGE, _LAST_AGE = 3.0, 4.0
_NEVER = 1e9  # A threshold that no coefficient reaches.


class Srna(Method):
    """Sparse inversion trace by trace: for random noise and spikes, in any geometry or none.

    It never mixes traces, so it cannot smear a fault. Where there is geometry, the other methods remove
    much more noise.
    """

    name: ClassVar[str] = "srna"
    library: ClassVar[str] = "any"
    working_copies: ClassVar[float] = 35.0

    sparsity: float = Field(1.6, ge=0)
    """The threshold on wavelet coefficients, in units of each band's noise. More removes more."""
    smoothness: float = Field(0.05, ge=0, le=20)
    """The weight of total variation along a trace, in units of the noise's RMS."""
    p: float = Field(0.5, gt=0, le=1)
    """The exponent of the norm on wavelet coefficients, up to 1. The lower it is, the less strong events are shrunk."""
    self_paced: bool = True
    """Whether samples that fit badly, such as spikes, lose their weight."""
    band_thresholds: bool = True
    """Whether a band's threshold falls as its signal rises above its noise."""
    iterations: int = Field(2, ge=1, le=200)
    """Split Bregman iterations. More tend to fit more noise. Total variation enters from the second on."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        sides = {0: (), 1: (128,), 2: (16, 16)}.get(len(shape) - 1, (*[3] * (len(shape) - 2), 16))
        return whole_or_usual(shape, (*sides, 768), slack=4 / 3)

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        return (*[0.0] * (ndim - 1), 0.125)

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        if windows[0].data.shape[-1] < _FEWEST_SAMPLES:
            return {}
        found = survey_spectra([(window.data, window.live) for window in windows], self.self_paced)
        powers = {key: getattr(found, key).tolist() for key in ("noise", "signal", "quiet")}
        band_hz = (found.centres * 1000 / windows[0].dt_ms).tolist()
        return {"alpha": found.alpha, "beta": found.beta, "band_hz": band_hz, **powers}

    def apply_stack(self, windows: Sequence[Window]) -> list[Array | None]:
        first, xp = windows[0], namespace(windows[0].data)
        if len(windows) == 1 or "band_hz" not in first.estimates:
            return super().apply_stack(windows)
        # Traces are independent, so small windows can share the cost of each call.
        data, live = xp.stack([each.data for each in windows]), xp.stack([each.live for each in windows])
        result = self.apply(replace(first, data=data, live=live))
        return [None] * len(windows) if result is None else list(xp.unstack(result))

    def apply(self, window: Window) -> Array | None:
        xp = namespace(window.data)
        samples = window.data.shape[-1]
        if samples < _FEWEST_SAMPLES:
            return None
        survey = self._survey(window)
        y, live = mirrored(xp.reshape(window.data, (-1, samples)), xp.reshape(window.live, (-1, samples)))
        rms = xp.sqrt(xp.mean(y * y, axis=0) + 1e-30)
        y = y / rms
        frame = frame_for(y.shape[0], survey.alpha, survey.beta)
        start = y
        if self.self_paced:
            spectra = survey.at(np.fft.rfftfreq(y.shape[0]))
            start = without_spikes(y, live, spectra.noise + spectra.signal)
        x = frame.analyse(start)
        sigma, thresholds = self._thresholds(frame.powers(x, live), survey.at(frame.centres), frame)
        if self.sparsity:
            s = self._split_bregman(y, live, start, x, frame, sigma, thresholds)
        else:
            s = _tvd(start / sigma, self.smoothness) * sigma
        return xp.reshape(contiguous((s[:samples, :] * rms).T), window.data.shape)

    def _split_bregman(
        self, y: Array, live: Array, start: Array, x: Array, frame: Frame, sigma: Array, thresholds: Array
    ) -> Array:
        """Algorithm 1, on traces as columns. The frame is tight, so x and b enter only as the traces F x and F b."""
        xp = namespace(y)
        mu1, mu2 = _MU1, _MU2 if self.smoothness else 0.0
        w = recorded = xp.astype(live, y.dtype)
        # A misfit is judged against the noise, or the signal around it if that is more: reflections stay.
        scale = xp.maximum(sigma, 0.7 * local_amplitude(start)) if self.self_paced else sigma

        u = frame.shrink(x, thresholds, self.p)
        fx = fu = v = frame.synthesise(u)
        fb, c = (start - fu) * recorded / mu1, 0.0
        last = self.iterations - 1
        for k in range(self.iterations):
            if self.self_paced:
                age = _FIRST_AGE * (_LAST_AGE / _FIRST_AGE) ** (k / max(last, 1))
                w = recorded * _self_paced_weights(0.5 * ((y - fx) / scale) ** 2, age)
            fx = (w * y + mu1 * (fu - fb) + mu2 * (v - c)) / (w + (mu1 + mu2))  # Equation 25.
            u += frame.analyse(fx - fu + fb, thresholds.shape[0])  # x + b
            u = frame.shrink(u, thresholds, self.p)  # Equations 26 and 27.
            fu = frame.synthesise(u)
            if k == last:
                break
            fb = fb + fx - fu
            if self.smoothness:
                v = _tvd((fx + c) / sigma, self.smoothness / mu2) * sigma  # Equation 28.
                c = c + fx - v
        return fu

    def _thresholds(self, powers: tuple[Array, Array, Array], survey: Spectra, frame: Frame) -> tuple[Array, Array]:
        """The RMS of each trace's noise, and its threshold in each band up to the last that holds anything."""
        mean, quiet, peak = powers
        xp = namespace(mean)
        noise, signal, values = (
            asarray_like(part.astype(np.float32)[:, None], mean)
            for part in (survey.noise, survey.signal, frame.values / frame.samples)
        )
        noise = noise * trace_levels(quiet, survey, frame)
        sigma = xp.sqrt(xp.sum(noise * values, axis=0))
        if not self.band_thresholds:
            return sigma, self.sparsity * xp.sqrt(noise)
        # One trace gives a poor spectrum, so its own is averaged with the survey's at the same strength.
        own = at_least(mean - noise, 0.0)
        usual = signal * (xp.sum(own * values, axis=0) / xp.sum(signal * values))
        snr = (0.25 * own + 0.75 * usual) / noise
        # Where events crowd together, no coefficient is pure noise, and a lower threshold loses less.
        sparseness = frame.values @ (survey.noise + survey.signal) / (frame.values @ survey.quiet)
        strength = self.sparsity * float(np.interp(sparseness, (1.0, 1.25), (0.5, 1.0)))
        thresholds = strength * xp.sqrt(noise / (snr + 0.3))
        # A band that is empty in the survey is skipped, unless this trace has more in it than noise could.
        empty = (usual < 0.05 * noise) & (peak < 18 * noise)
        bands = 1 + int(np.flatnonzero(~to_numpy(xp.all(empty, axis=1))).max(initial=0))
        return sigma, xp.where(empty, xp.full_like(thresholds, _NEVER), thresholds)[:bands, :]

    def _survey(self, window: Window) -> Spectra:
        found = window.estimates
        if "band_hz" not in found:
            return survey_spectra([(to_numpy(window.data), to_numpy(window.live))], self.self_paced)
        centres = np.asarray(found["band_hz"]) * window.dt_ms / 1000
        powers = (np.asarray(found[key]) for key in ("noise", "signal", "quiet"))
        return Spectra(found["alpha"], found["beta"], centres, *powers)


def _self_paced_weights(loss: Array, age: float) -> Array:
    """Equation 20, with a gamma that gives full weight up to two thirds of the age."""
    return clipped(2 * age / namespace(loss).sqrt(loss + 1e-12) - 2, 0.0, 1.0)


def _tvd(traces: Array, weight: float) -> Array:
    """Total variation denoising. A larger weight makes longer steps, which take longer to settle."""
    return tv_smooth(traces, weight, (0,), steps=1 + round(12 * weight * (1 + weight)))


class GbwM(Srna):
    """A baseline of `srna`: its mixed norm alone, so that all samples weigh the same."""

    name: ClassVar[str] = "gbw-m"

    sparsity: float = Field(1.0, ge=0)
    self_paced: bool = False
    band_thresholds: bool = False
    iterations: int = Field(3, ge=1, le=200)


class GbwL1(GbwM):
    """A baseline of `srna`: the l1 norm of the wavelet coefficients alone."""

    name: ClassVar[str] = "gbw-l1"

    sparsity: float = Field(0.65, ge=0)
    smoothness: float = Field(0.0, ge=0, le=20)
    p: float = Field(1.0, gt=0, le=1)


class Tv(GbwM):
    """A baseline of `srna`: total variation along each trace alone.

    While `sparsity` is 0, `p`, `band_thresholds` and `iterations` have no effect.
    """

    name: ClassVar[str] = "tv"

    sparsity: float = Field(0.0, ge=0)
    smoothness: float = Field(1.3, ge=0, le=20)
