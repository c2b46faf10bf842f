"""STISR: stacked Tucker implicit seismic reparameterisation, for strong and erratic noise.

The data are signal, erratic noise and Gaussian noise, Y = X + E + N (equation 1). The signal is a Tucker
model whose factors are sine networks f of the coordinates, and whose core is a Tucker model of half the rank:

    X = (G x1 A x2 B x3 C) x1 fx(vx) x2 fy(vy) x3 fz(vz)          (equation 9)
    minimise |Y - X - E|^2 + gamma1 |E|_1 + gamma2 TV(X)          (equation 10)

The paper trains the networks by thousands of Adam steps, as `published.py` does. Here a fixed cosine basis takes
their place, and each part is solved in closed form, in turn. Of the baselines, `tucker-inr` is equation 7, and
`tucker` equations 4 and 5. docs/design/stisr.md lists the departures.

References
----------
Wang, Liu, Sacchi, Wang, Meng and Chen, "STISR: A Stacked Tucker Implicit Seismic Reparameterization Framework for 3D
Seismic Data Denoising", Petroleum Science (2026), doi:10.1016/j.petsci.2026.03.048. The equation numbers are theirs.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveInt, field_validator

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.stisr.cosine_factors import cosine_basis, cosine_factor
from seisdask.methods.stisr.local_tucker import refit_in_blocks
from seisdask.methods.stisr.robust_fit import Linearised, Samples
from seisdask.methods.stisr.tucker import TuckerModel, core_gains, decompose_core, singular_factor, unfold
from seisdask.methods.stisr.withheld import Withheld
from seisdask.noise.denoiser import Denoiser
from seisdask.ops.anisotropic_tv import tv_smooth
from seisdask.ops.arrays import Array, asarray_like, namespace
from seisdask.ops.extents import count_live_traces, long_space_axes, whole_or_usual
from seisdask.ops.matrices import along

_FEWEST_TRACES = 8
_FEWEST_SCATTERED_TRACES = 32
_FEWEST_SAMPLES = 8
_MOST_SWEEPS = 40
_LARGEST_TV_WEIGHT = 1.5  # In units of the model's own error.


@dataclass(frozen=True)
class _Fit:
    signal: Array  # X.
    factors: list[Array]  # The leading columns of each factor, for the next sweep to start from.
    target: Linearised  # What X was fitted to.
    error: float  # The RMS of the noise that is expected to have entered X.


class Stisr(Denoiser):
    """Removes strong and erratic noise, and fills missing traces, with a stacked Tucker model.

    Erratic noise is spikes, bursts and whole bad traces. It learns from each window alone, and suits
    stacked cubes and flattened gathers best.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import experiments, measures
    >>> case = experiments.faulted(snr_db=-5, erratic=0.1, size=32)
    >>> measures.snr(case.clean, sd.denoise(case.noisy, "stisr")) > 5
    True
    """

    name: ClassVar[str] = "stisr"
    space_axes: ClassVar[tuple[int, int]] = (1, 4)
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"
    working_copies: ClassVar[float] = 16.0
    removes_bursts: ClassVar[bool] = True

    ranks: tuple[PositiveInt, ...] | None = None
    """The rank of the innermost core along each axis, time last, such as 8,8,20. By default each window
    finds its own."""
    spike_threshold: float | None = Field(default=None, gt=0, le=1e9)
    """The residual beyond which noise is erratic, in standard deviations of the noise. It is never less than
    the signal's RMS. By default each window finds its own, from 1 to 3."""
    tv_axes: tuple[int, ...] | None = None
    """The axes of the total variation, counted from 0, with time last (or -1). By default all but time."""
    tv_weight: float | None = Field(default=None, ge=0, le=100)
    """The weight of the total variation, in standard deviations of the noise; 0.05 is moderate.
    By default, the weight that best predicts a few withheld traces."""
    iterations: int | None = Field(default=None, ge=1, le=100)
    """Sweeps of the fit while a few traces are withheld to judge it. By default, until it predicts them no
    better."""
    networks: bool = True
    """Whether factors are fitted in a fixed cosine basis, which stands in for the paper's networks, with weight decay
    on them and on the core. If not, they are singular vectors."""
    stacked: bool | None = None
    """Whether the core is decomposed again, at half its rank. By default it is in windows whose gaps are to be
    filled, if that predicts withheld traces better."""
    refit: bool = True
    """Whether to finish with a second fit in small blocks, which sharpens faults and steep dips."""

    @field_validator("tv_axes", mode="before")
    @classmethod
    def _one_axis_needs_no_tuple(cls, axes: object) -> object:
        return (axes,) if isinstance(axes, int) else axes

    def fewest_live_traces(self, sides: tuple[int, ...]) -> int:
        return _FEWEST_TRACES

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        # A large window gives each weight more samples.
        side = {3: 24, 4: 12}.get(long_space_axes(shape), 128)
        return whole_or_usual(shape, (*[side] * (len(shape) - 1), 128), slack=1.25)

    def protects_signal(self) -> bool:
        return self.protect_signal and self.ranks is None

    def apply(self, window: Window) -> Array | None:
        self._check_axes(window.data.ndim)
        if _too_small(window):
            return None
        data, live, rng = window.data, window.live, np.random.default_rng(window.seed)
        withheld = Withheld(data, live, rng)
        rest = Samples(data, withheld.rest, rng)
        fit = self._fit_until_no_better(rest, withheld)
        stacked = self._should_stack(window, fit, rest, withheld)
        del rest
        tv_weight = self._choose_tv_weight(fit, withheld)
        samples = Samples(data, live, rng)
        fit = self._fit_until_settled(fit, samples, stacked)

        signal = self._smooth(fit.signal, tv_weight)  # The second term of equation 13a.
        if self.refit:
            target = samples.linearise(signal, self.spike_threshold)
            refitted = target.colour(refit_in_blocks(target.whiten(target.data), target.whiten(signal)))
            signal = samples.relax(signal, refitted)
        return signal

    def _sweep(self, last: _Fit | None, samples: Samples, spike_threshold: float | None, stacked: bool = False) -> _Fit:
        """One round of alternating minimisation."""
        # Equations 13b, 16 and 17: take the erratic noise E from the data.
        target = samples.linearise(last.signal if last else None, spike_threshold)
        core = target.data
        xp, time = namespace(core), core.ndim - 1

        # Equations 13a, 19 and 20: each factor in turn, with the others held.
        factors = list(last.factors) if last else [asarray_like(cosine_basis(n), core) for n in core.shape]
        ranks: list[int | None] = [*self.ranks] if self.ranks else [None] * core.ndim
        order = [time, *range(time)]
        for done, axis in enumerate(order, start=1):
            projected = core
            for other in order[done:]:
                projected = along(factors[other].T, projected, other)
            # Time comes first, and is whitened in its lines and its factor, which are smaller than the data.
            lines = unfold(target.whiten(projected) if axis == time else projected, axis)
            if self.networks:
                factors[axis], ranks[axis] = cosine_factor(lines, factors[axis] if last else None, ranks[axis], stacked)
            else:
                factors[axis], ranks[axis] = singular_factor(lines, ranks[axis], stacked)
            core = along(target.whiten(factors[axis].T) if axis == time else factors[axis].T, core, axis)

        # Equation 7: the core C, with its weight decay. Equation 8: C = G x1 A x2 B x3 C.
        gains = core_gains(core) if self.networks else xp.ones_like(core)
        model = TuckerModel(core * gains, factors)
        if stacked:
            model = decompose_core(model, ranks)

        # Equation 15.
        signal = TuckerModel(model.core, [*model.factors[:time], target.colour(model.factors[time].T).T]).expand()
        if last:
            signal = samples.relax(last.signal, signal)
        error = target.noise * math.sqrt(float(xp.sum(gains)) / math.prod(signal.shape))
        return _Fit(signal, [f[:, :rank] for f, rank in zip(factors, ranks, strict=True)], target, error)

    def _start(self, samples: Samples, withheld: Withheld) -> _Fit:
        fit = self._sweep(None, samples, self.spike_threshold)
        xp, threshold = namespace(fit.signal), fit.target.threshold
        if float(xp.max(xp.abs(fit.signal))) < 0.9 * threshold:
            return fit
        # The threshold has cut into strong events, and they would take many sweeps to grow back.
        unclipped = self._sweep(None, samples, math.inf)
        return unclipped if withheld.progress(fit.signal, unclipped.signal, threshold) > 0 else fit

    def _fit_until_no_better(self, samples: Samples, withheld: Withheld) -> _Fit:
        fit = self._start(samples, withheld)
        for _ in range((self.iterations or _MOST_SWEEPS) - 1):
            last, fit = fit, self._sweep(fit, samples, self.spike_threshold)
            threshold = fit.target.threshold
            unseen, seen = withheld.misfit(fit.signal, threshold), samples.misfit(fit.signal, threshold)
            # Where withheld traces are missed by far more than the noise, small gains do not count.
            worthwhile = 5e-5 * unseen + 0.02 * max(unseen - 1.5 * seen, 0) + 1e-6 * threshold**2
            if not self.iterations and withheld.progress(last.signal, fit.signal, threshold) <= worthwhile:
                break
        return fit

    def _should_stack(self, window: Window, fit: _Fit, samples: Samples, withheld: Withheld) -> bool:
        # On a line the core is a matrix, and decomposing it again only lets back noise that has decayed.
        if fit.signal.ndim == 2 or self.stacked is not None:
            return bool(self.stacked) and fit.signal.ndim > 2
        if not window.fill:  # On complete data it gains too little to pay for a trial.
            return False
        plain, stacked = (self._sweep(fit, samples, self.spike_threshold, each) for each in (False, True))
        return withheld.progress(plain.signal, stacked.signal, fit.target.threshold) > 0

    def _fit_until_settled(self, fit: _Fit, samples: Samples, stacked: bool) -> _Fit:
        """Lets the withheld traces in. In noisy data that takes one sweep."""
        for _ in range(_MOST_SWEEPS):
            last, fit = fit, self._sweep(fit, samples, self.spike_threshold, stacked)
            threshold = fit.target.threshold
            before, after = (samples.misfit(f.signal, threshold) for f in (last, fit))
            if after >= 0.9 * before - 1e-6 * threshold**2:
                break
        return fit

    def _choose_tv_weight(self, fit: _Fit, withheld: Withheld) -> float:
        if self.tv_weight is not None:
            return self.tv_weight * fit.target.noise
        largest = _LARGEST_TV_WEIGHT * fit.error
        smooth = self._smooth(fit.signal, largest)
        return largest * withheld.best_share(fit.signal, smooth, fit.target.threshold)

    def _smooth(self, signal: Array, weight: float) -> Array:
        """Equations 11 and 12."""
        axes = range(signal.ndim - 1) if self.tv_axes is None else [a % signal.ndim for a in self.tv_axes]
        return tv_smooth(signal, weight, axes) if weight else signal

    def _check_axes(self, ndim: int) -> None:
        axes = f"the windows have {ndim} axes longer than 1, time included"
        if self.ranks is not None and len(self.ranks) != ndim:
            raise SeisdaskError(f"The {self.name} setting 'ranks' is {self.ranks}, but {axes}. Give one for each.")
        if any(not -ndim <= axis < ndim for axis in self.tv_axes or ()):
            raise SeisdaskError(
                f"The {self.name} setting 'tv_axes' is {self.tv_axes}, but {axes}. Use 0 to {ndim - 1}."
            )


def _too_small(window: Window) -> bool:
    *space, samples = window.data.shape
    traces = count_live_traces(window.live)
    # Scattered traces say little about each other: unless gaps are to be filled, a fit would do more harm than good.
    scattered = not window.fill and 4 * traces < math.prod(space)
    return samples < _FEWEST_SAMPLES or traces < (_FEWEST_SCATTERED_TRACES if scattered else _FEWEST_TRACES)


class TuckerInr(Stisr):
    """A baseline of `stisr`: the same factors, without the second decomposition of the core."""

    name: ClassVar[str] = "tucker-inr"

    stacked: bool | None = False


class Tucker(TuckerInr):
    """A baseline of `stisr`: a robust Tucker fit, with no cosine basis, total variation or refit."""

    name: ClassVar[str] = "tucker"

    tv_weight: float | None = Field(default=0.0, ge=0, le=100)
    """The weight of the total variation, in standard deviations of the noise; 0.05 is moderate."""
    networks: bool = False
    refit: bool = False
