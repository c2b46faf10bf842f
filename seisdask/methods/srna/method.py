"""SRNA-SPL-MN: sparse inversion of each trace, with a mixed norm and self-paced weights.

A trace y is written as F x, where F is a tight frame of generalised beta wavelets (equation 14):

    minimise over x and w   |sqrt(w) (y - F x)|^2 / 2 + lambda1 |x|_p^p + lambda2 TV(F x) + h(w, age).

The weights w leave out the samples that fit worst, and take more of them in as the age grows. Split Bregman
iterations solve it (Algorithm 1). The setting `sparsity` stands for lambda1 / mu1, and `smoothness` for lambda2.

We add a removable gain (`gain.py`), a despiker (`spikes.py`), simpler fits for the youngest ages (`self_pacing.py`),
and thresholds that come from the data (`thresholds.py`). docs/design/srna.md lists every departure.

References
----------
Yang, Wang, Gao, Liu and Li (2022). Sparse inversion-based seismic random noise attenuation via self-paced learning.
Artificial Intelligence in Geosciences, doi:10.1016/j.aiig.2022.03.003. Equation numbers are this paper's.
"""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from seisdask.core.method import Window
from seisdask.methods.srna import self_pacing
from seisdask.methods.srna.beta_wavelets import Frame, frame_for
from seisdask.methods.srna.columns import as_rows, at_unit_rms, mirror_padded
from seisdask.methods.srna.gain import evened
from seisdask.methods.srna.spikes import without_huge_spikes, without_spikes
from seisdask.methods.srna.thresholds import most_noise_power, noise_and_thresholds
from seisdask.methods.srna.trace_spectra import Spectra, survey_spectra
from seisdask.ops.anisotropic_tv import tv_smooth
from seisdask.ops.arrays import Array, contiguous, namespace, to_numpy
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.stack import Stack, by_kind
from seisdask.ops.stacked_method import StackedMethod

# Far past these limits a result is worse than its input, and total variation runs for minutes.
Sparsity = Annotated[float, Field(ge=0, le=5)]
Smoothness = Annotated[float, Field(ge=0, le=2)]
Exponent = Annotated[float, Field(gt=0, le=1)]
Iterations = Annotated[int, Field(ge=1, le=20)]

_FEWEST_SAMPLES = 16
# The penalties that tie u to x and v to F x (equation 23), against a weight of 1 on the data.
_MU1, _MU2 = 2.0, 0.3
# The age grows between these. A sample has no weight once its misfit is sqrt(2) ages: 4 to 6 times the noise's RMS.
_FIRST_AGE, _LAST_AGE = 3.0, 4.0
_BLOCKY_SMOOTHNESS = 1.0
_ITERATIONS, _ITERATIONS_WITH_TV = 2, 6  # Total variation enters from the second on, and needs a few to act.


class Srna(StackedMethod):
    """Sparse inversion trace by trace: for random noise and spikes, in any geometry or none.

    It never mixes traces, so it cannot smear a fault. Where there is geometry, the other methods remove
    much more noise.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic.experiments import spiked, traces
    >>> case = spiked(traces(count=8, snr_db=5), strength=10)
    >>> result = sd.denoise(case.noisy, "srna", dt_ms=1)
    >>> sd.qc.snr(case.clean, case.noisy) < 0 and sd.qc.snr(case.clean, result) > 12
    True
    """

    name: ClassVar[str] = "srna"
    library: ClassVar[str] = "any"
    working_copies: ClassVar[float] = 35.0
    stacks_on_cpu: ClassVar[bool] = True  # Traces are independent, so small windows can share the cost of each call.

    sparsity: Sparsity = 1.6
    """The threshold on wavelet coefficients, in units of each band's noise. More removes more."""
    smoothness: Smoothness | None = None
    """The weight of total variation along a trace, in units of the noise's RMS. By default 1 on blocky traces, such
    as impedance, and 0 on reflections."""
    p: Exponent = 0.5
    """The exponent of the norm on wavelet coefficients, up to 1. The lower it is, the less strong events are shrunk."""
    self_paced: bool = True
    """Whether samples that fit badly, such as spikes, glitches and short bursts, lose their weight."""
    despike: bool = True
    """Whether spikes one sample wide are taken out of the first fit, from which the iterations start."""
    band_thresholds: bool = True
    """Whether a band's threshold falls as its signal rises above its noise."""
    iterations: Iterations | None = None
    """Split Bregman iterations. More tend to fit more noise. By default 2, or 6 with total variation."""

    def takes(self, stack: Stack) -> np.ndarray:
        return np.full(len(stack), stack.shape[-1] >= _FEWEST_SAMPLES)

    def clean(self, stack: Stack) -> Array:
        if len(stack) > 1 and "band_hz" not in stack.estimates:  # Each window then has spectra of its own.
            return by_kind(stack, range(len(stack)), self.clean)
        xp, survey, samples = namespace(stack.data), self._survey_spectra(stack), stack.shape[-1]
        traces, live = (contiguous(xp.reshape(each, (-1, samples))) for each in (stack.data, stack.live))
        # Neighbours lie along a window's last space axis.
        lines, live_lines = (xp.reshape(each, (-1, *(1, *stack.shape)[-2:])) for each in (traces, live))
        traces, levels = evened(without_huge_spikes(traces) if self.despike else traces, live)
        y, live = mirror_padded(traces, live)
        y, rms = at_unit_rms(y)

        frame = frame_for(y.shape[0], survey.alpha, survey.beta)
        first_fit = without_spikes(y, live, survey.total_at(np.fft.rfftfreq(y.shape[0]))) if self.despike else y
        if self.self_paced:
            first_fit = self_pacing.without_glitches(first_fit, live, survey, lines)
        x = frame.analyse(first_fit)
        ceiling = None if survey.noise_is_white or lines.shape[1] < 2 else most_noise_power(lines, live_lines, rms)
        sigma, thresholds = noise_and_thresholds(frame, x, live, survey, ceiling, self.sparsity, self.band_thresholds)
        smoothness = _BLOCKY_SMOOTHNESS * survey.is_blocky if self.smoothness is None else self.smoothness
        if self.sparsity:
            y = y if self.self_paced else first_fit  # Without weights, the fit would take the spikes in again.
            signal = self._split_bregman(y, live, first_fit, x, frame, sigma, thresholds, smoothness)
        else:
            signal = _tvd(first_fit / sigma, smoothness) * sigma  # Equation 9.
        return xp.reshape(as_rows(signal[:samples, :], rms) * levels, stack.data.shape)

    def _split_bregman(
        self,
        y: Array,
        live: Array,
        first_fit: Array,
        x: Array,
        frame: Frame,
        sigma: Array,
        thresholds: Array,
        smoothness: float,
    ) -> Array:
        """Algorithm 1, on traces as columns. `sigma` is the RMS of each trace's noise.

        The frame is tight, so x, u and b are mostly needed as the traces F x, F u and F b: `fx`, `fu` and `fb`.
        """
        mu2 = _MU2 if smoothness else 0.0
        unit = self_pacing.misfit_unit(first_fit, sigma) if self.self_paced else None

        u = frame.shrink(x, thresholds, self.p)
        fx = fu = v = frame.synthesise(u)
        fb, c = (first_fit - fu) * namespace(y).astype(live, y.dtype) / _MU1, 0.0
        last = (self.iterations or (_ITERATIONS_WITH_TV if smoothness else _ITERATIONS)) - 1
        for k in range(last + 1):
            age = _FIRST_AGE * (_LAST_AGE / _FIRST_AGE) ** (k / max(last, 1))
            e1 = fu - fb
            # The two penalties pull F x towards this, and the data towards y, by the weights of equation 20.
            near = (_MU1 * e1 + mu2 * (v - c)) / (_MU1 + mu2) if smoothness else e1
            fx = self_pacing.weighted_fit(y, live, fx, unit, age, near, _MU1 + mu2)  # Least squares, equation 25.
            u += frame.analyse(fx - e1, thresholds.shape[0])  # Now it holds x + b.
            u = frame.shrink(u, thresholds, self.p)  # The p-shrinkage, equations 26 and 27.
            fu = frame.synthesise(u)
            if k == last:
                break
            fb = fb + fx - fu  # The Bregman updates, equation 23.
            if smoothness:
                v = _tvd((fx + c) / sigma, smoothness / mu2) * sigma  # Total variation, equation 28.
                c = c + fx - v
        return fu

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        if windows[0].data.shape[-1] < _FEWEST_SAMPLES:
            return {}
        found = survey_spectra([(window.data, window.live) for window in windows], self.despike)
        powers = {key: getattr(found, key).tolist() for key in ("noise", "signal", "quiet")}
        band_hz = (found.centres * 1000 / windows[0].dt_ms).tolist()
        return {"alpha": found.alpha, "beta": found.beta, "band_hz": band_hz, **powers}

    def _survey_spectra(self, stack: Stack) -> Spectra:
        """Those that `estimate` found, or else those of the stack's one window."""
        found = stack.estimates
        if "band_hz" not in found:
            return survey_spectra([(to_numpy(stack.data)[0], to_numpy(stack.live)[0])], self.despike)
        centres = np.asarray(found["band_hz"]) * stack.dt_ms / 1000
        powers = (np.asarray(found[key]) for key in ("noise", "signal", "quiet"))
        return Spectra(found["alpha"], found["beta"], centres, *powers)

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        sides = {0: (), 1: (128,), 2: (16, 16)}.get(len(shape) - 1, (*[3] * (len(shape) - 2), 16))
        return whole_or_usual(shape, (*sides, 768), slack=4 / 3)

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        return (*[0.0] * (ndim - 1), 0.125)


def _tvd(traces: Array, weight: float) -> Array:
    """Total variation denoising. A larger weight flattens longer runs of samples, which takes more steps."""
    return tv_smooth(traces, weight, (0,), steps=1 + round(12 * weight * (1 + weight)))


class GbwM(Srna):
    """A baseline of `srna`: its mixed norm alone, so that all samples weigh the same."""

    name: ClassVar[str] = "gbw-m"

    sparsity: Sparsity = 1.0
    smoothness: Smoothness = 0.05
    self_paced: bool = False
    despike: bool = False
    band_thresholds: bool = False
    iterations: Iterations = 3


class GbwL1(GbwM):
    """A baseline of `srna`: the l1 norm of the wavelet coefficients alone."""

    name: ClassVar[str] = "gbw-l1"

    sparsity: Sparsity = 0.65
    smoothness: Smoothness = 0.0
    p: Exponent = 1.0


class Tv(GbwM):
    """A baseline of `srna`: total variation along each trace alone.

    While `sparsity` is 0, `p`, `band_thresholds` and `iterations` have no effect.
    """

    name: ClassVar[str] = "tv"

    sparsity: Sparsity = 0.0
    smoothness: Smoothness = 1.3
