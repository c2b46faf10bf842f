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
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveInt, field_validator

from seisdask.core.errors import SeisdaskError
from seisdask.methods.stisr.cosine_factors import cosine_factor
from seisdask.methods.stisr.fit import Fit, joined, repeat, replaced
from seisdask.methods.stisr.local_tucker import refit_in_blocks
from seisdask.methods.stisr.parts import ByWindow
from seisdask.methods.stisr.robust_fit import Samples
from seisdask.methods.stisr.tucker import (
    TuckerModel,
    core_gains,
    cut_to,
    decompose_core,
    mode_product,
    singular_factor,
)
from seisdask.methods.stisr.withheld import Withheld
from seisdask.noise.denoiser import Denoiser
from seisdask.ops.anisotropic_tv import tv_smooth
from seisdask.ops.arrays import Array, namespace, to_numpy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.extents import long_space_axes, whole_or_usual
from seisdask.ops.matrices import along
from seisdask.ops.per_window import maxima, sums
from seisdask.ops.stack import Stack, by_kind

_FEWEST_TRACES = 8
_FEWEST_SCATTERED_TRACES = 32
_FEWEST_SAMPLES = 8
_MOST_SWEEPS = 40
_MOST_LINES_AT_ONCE = 64  # Windows. So few take about 100 MB.
_LARGEST_TV_WEIGHT = 1.5  # In units of the model's own error.


@dataclass(frozen=True)
class _Trial(ByWindow):
    """The samples to fit, and the traces to judge the fit on."""

    samples: Samples
    withheld: Withheld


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

    def takes(self, stack: Stack) -> np.ndarray:
        self._check_axes(len(stack.shape))
        *space, samples = stack.shape
        traces = np.count_nonzero(stack.live_traces().reshape(len(stack), -1), axis=1)
        # Scattered traces say little about each other: unless gaps are to be filled, a fit does more harm than good.
        scattered = (4 * traces < math.prod(space)) & (not stack.fill)
        return (traces >= np.where(scattered, _FEWEST_SCATTERED_TRACES, _FEWEST_TRACES)) & (samples >= _FEWEST_SAMPLES)

    def clean(self, stack: Stack) -> Array:
        # A line's Gram matrices are as large as its samples, so it needs nearly twice the `working_copies`.
        in_halves = len(stack.shape) == 2 and len(stack) > _MOST_LINES_AT_ONCE
        return by_kind(stack, in_halves & (np.arange(len(stack)) >= len(stack) / 2), self._fit)

    def _fit(self, stack: Stack) -> Array:
        data, live, counts = stack.data, stack.live, _live_samples_in_traces(stack)
        withheld, rest = Withheld.chosen(data, live, counts, stack.seeds)
        trial = _Trial(Samples.of(data, live, rest), withheld)
        fit = repeat(self._sweep_and_judge, self._start(trial), trial, (self.iterations or _MOST_SWEEPS) - 1)
        stacked = self._should_stack(stack.fill, fit, trial)
        del trial
        tv_weights = self._choose_tv_weights(fit, withheld)
        samples = Samples.of(data, live, counts)
        fit = self._fit_until_settled(fit, samples, stacked)

        signal = self._smooth(fit.signal, tv_weights)  # The second term of equation 13a.
        del fit
        if self.refit:
            target = samples.linearise(signal, self.spike_threshold)
            refitted = target.colour(refit_in_blocks(target.whiten(target.data), target.whiten(signal)))
            signal = samples.relax(signal, refitted)
        return signal

    def _sweep(self, last: Fit | None, samples: Samples, spike_threshold: float | None, stacked: bool = False) -> Fit:
        """One round of alternating minimisation."""
        # Equations 13b, 16 and 17: take the erratic noise E from the data.
        target = samples.linearise(last.signal if last else None, spike_threshold)
        core = target.data
        windows, *shape = core.shape
        time = len(shape) - 1

        # Equations 13a, 19 and 20: each factor in turn, with the others held. At first those are all the cosines.
        ranks = last.ranks.copy() if last else np.tile(shape, (windows, 1))
        factors = {axis: f[..., : int(ranks[:, axis].max())] for axis, f in enumerate(last.factors)} if last else {}
        widths, order = ranks.copy(), [time, *range(time)]
        for done, axis in enumerate(order, start=1):
            held = core
            for other in order[done:]:
                held = (
                    mode_product(factors[other].mT, held, other)
                    if last
                    else along(dct_matrix(shape[other]), held, other + 1)
                )
            # Time comes first, and is whitened in its lines and its factor, which are smaller than the data.
            held = target.whiten(held) if axis == time else held
            columns, rank = widths.prod(axis=1) // widths[:, axis], self.ranks[axis] if self.ranks else None
            if self.networks:
                previous = (factors[axis], ranks[:, axis]) if last else None
                found = cosine_factor(held, axis, columns, previous, rank, stacked)
            else:
                found = singular_factor(held, axis, columns, rank, stacked)
            factors[axis], ranks[:, axis], widths[:, axis] = found
            core = mode_product(target.whiten(factors[axis].mT) if axis == time else factors[axis].mT, core, axis)

        # Equation 7: the core C, with its weight decay. Equation 8: C = G x1 A x2 B x3 C.
        freedom = widths.prod(axis=1)
        if self.networks:
            gains = core_gains(core, widths)
            core, freedom = core * gains, to_numpy(sums(gains))
        model = TuckerModel(core, [factors[axis] for axis in range(len(shape))])
        leading = tuple(cut_to(f, ranks[:, axis]) if stacked else f for axis, f in enumerate(model.factors))
        if stacked:
            model = decompose_core(model, widths, ranks)

        # Equation 15.
        signal = TuckerModel(model.core, [*model.factors[:time], target.colour(model.factors[time].mT).mT]).expand()
        if last:
            signal = samples.relax(last.signal, signal)
        error = target.noise * np.sqrt(np.maximum(freedom, 0) / math.prod(shape))
        return Fit(signal, leading, ranks, target.threshold, target.noise, error)

    def _start(self, trial: _Trial) -> Fit:
        fit = self._sweep(None, trial.samples, self.spike_threshold)
        # Where the threshold has cut into strong events, they would take many sweeps to grow back.
        cut = to_numpy(maxima(abs(fit.signal))) >= 0.9 * fit.threshold
        if not cut.any():
            return fit
        clipped, trial = fit.only(cut), trial.only(cut)
        unclipped = self._sweep(None, trial.samples, math.inf)
        better = cut.copy()
        better[cut] = trial.withheld.progress(clipped.signal, unclipped.signal, clipped.threshold) > 0
        return replaced(fit, better, unclipped.only(better[cut])) if better.any() else fit

    def _sweep_and_judge(self, last: Fit, trial: _Trial) -> tuple[Fit, np.ndarray]:
        """A window is finished when its withheld traces are predicted no better."""
        fit = self._sweep(last, trial.samples, self.spike_threshold)
        if self.iterations:
            return fit, np.zeros(len(fit.ranks), bool)
        threshold = fit.threshold
        unseen, seen = trial.withheld.misfit(fit.signal, threshold), trial.samples.misfit(fit.signal, threshold)
        # Where withheld traces are missed by far more than the noise, small gains do not count.
        worthwhile = 5e-5 * unseen + 0.02 * np.maximum(unseen - 1.5 * seen, 0) + 1e-6 * threshold**2
        return fit, trial.withheld.progress(last.signal, fit.signal, threshold) <= worthwhile

    def _should_stack(self, fill: bool, fit: Fit, trial: _Trial) -> np.ndarray:
        windows, axes = fit.ranks.shape
        # On a line the core is a matrix, and decomposing it again only lets back noise that has decayed.
        # On complete data it gains too little to pay for a trial.
        if axes == 2 or self.stacked is not None or not fill:
            return np.full(windows, bool(self.stacked) and axes > 2)
        plain, stacked = (self._sweep(fit, trial.samples, self.spike_threshold, each) for each in (False, True))
        return trial.withheld.progress(plain.signal, stacked.signal, fit.threshold) > 0

    def _fit_until_settled(self, fit: Fit, samples: Samples, stacked: np.ndarray) -> Fit:
        """Lets the withheld traces in. In noisy data that takes one sweep."""

        def step(kind: bool, last: Fit, samples: Samples) -> tuple[Fit, np.ndarray]:
            fit = self._sweep(last, samples, self.spike_threshold, kind)
            before, after = (samples.misfit(each.signal, fit.threshold) for each in (last, fit))
            return fit, after >= 0.9 * before - 1e-6 * fit.threshold**2

        parts = []
        for kind in set(stacked.tolist()):
            chosen = stacked == kind
            settled = repeat(partial(step, kind), fit.only(chosen), samples.only(chosen), _MOST_SWEEPS)
            parts.append((np.flatnonzero(chosen), settled))
        return joined(parts)

    def _choose_tv_weights(self, fit: Fit, withheld: Withheld) -> np.ndarray:
        if self.tv_weight is not None:
            return self.tv_weight * fit.noise
        largest = _LARGEST_TV_WEIGHT * fit.error
        return largest * withheld.best_share(fit.signal, self._smooth(fit.signal, largest), fit.threshold)

    def _smooth(self, signal: Array, weights: np.ndarray) -> Array:
        """Equations 11 and 12."""
        ndim = signal.ndim - 1
        axes = range(ndim - 1) if self.tv_axes is None else [axis % ndim for axis in self.tv_axes]
        return tv_smooth(signal, weights, [axis + 1 for axis in axes]) if weights.any() else signal

    def _check_axes(self, ndim: int) -> None:
        axes = f"the windows have {ndim} axes longer than 1, time included"
        if self.ranks is not None and len(self.ranks) != ndim:
            raise SeisdaskError(f"The {self.name} setting 'ranks' is {self.ranks}, but {axes}. Give one for each.")
        if any(not -ndim <= axis < ndim for axis in self.tv_axes or ()):
            raise SeisdaskError(
                f"The {self.name} setting 'tv_axes' is {self.tv_axes}, but {axes}. Use 0 to {ndim - 1}."
            )


def _live_samples_in_traces(stack: Stack) -> np.ndarray:
    if stack.is_complete:
        return np.full(stack.data.shape[:-1], stack.shape[-1], np.int32)
    xp = namespace(stack.live)
    return to_numpy(xp.astype(xp.count_nonzero(stack.live, axis=-1), xp.int32))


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
