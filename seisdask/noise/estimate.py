"""Finding a survey's noise model from a few of its windows, with no clean data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from seisdask.core.method import Window
from seisdask.noise.block_levels import block_levels, lower_envelope
from seisdask.noise.blocks import (
    block_powers,
    block_sides,
    can_be_measured,
    live_shares,
    mean_of_noise,
    space_axes_of,
    usable_blocks,
)
from seisdask.noise.cells import cell_means, smoothed
from seisdask.noise.model import HALF_LAG_TIMES_WAVENUMBER, NoiseModel
from seisdask.noise.shape_fit import Fit, independent_fit, shared_fit
from seisdask.noise.survey_floor import Floor, floor_of
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.stack import Stack

_FEWEST_BLOCKS = 12  # To show how a power varies from block to block.
# Cycles a trace. Found blind, what is shared over more than three traces could as well be flat geology.
_NARROWEST, _NARROWEST_IN_PURE_NOISE = 0.085, 0.03
# Noise counts as shared if that cuts the misfit to the first of these shares, and is over the second of the noise.
_WORTH_A_SHAPE, _MOSTLY_SHARED = 0.6, 0.45
_FINE_GEOLOGY = 0.14  # Shared "noise" at this share of the data's RMS is half likely to be geology's fine detail.
_CEILING = 1.5  # On raw records, times the median level. Above it lies what the source made.
_UNGAINED = 5.0  # On a raw record, the blocks at some time have this many times the usual variance.
_FIRST_BREAK = 1e3  # The rise in power, 30 dB.


@dataclass(frozen=True)
class _Sample:
    """A window's usable blocks."""

    window: Window
    powers: np.ndarray  # (block, *wavenumbers, frequency)
    usable: np.ndarray  # One bool for each of all its blocks.


def estimate_noise(windows: Sequence[Window], only_noise: bool = False) -> NoiseModel:
    """The model from NumPy windows of one shape. With `only_noise`, they hold no signal."""
    if not windows or not can_be_measured(shape := windows[0].data.shape):
        return NoiseModel()
    sides = block_sides(shape, 32, 20)
    blocks = LocalSpectra(shape, sides, 0.5 if math.prod(sides[:-1]) <= 32 else 0.25, measuring=True)
    samples = [sample for window in windows if (sample := _sample_of(window, blocks))]
    if sum(len(sample.powers) for sample in samples) < 2:
        return NoiseModel()
    powers = np.concatenate([sample.powers for sample in samples])
    levels = _levels_of(samples, powers)
    floor = floor_of(powers / np.concatenate(levels).reshape(-1, *[1] * (powers.ndim - 1)), only_noise)
    fit = _best_fit(floor, len(powers), only_noise)
    axes = [name for name, side in zip(space_axes_of(windows[0]), sides, strict=False) if side > 1]
    model = _model_of(fit, floor, axes, blocks.frequencies * 1000 / windows[0].dt_ms)

    variances = [level * (fit.independent + fit.shared).mean() for level in levels]
    squares = np.concatenate([np.full(len(s.powers), (s.window.scale / windows[0].scale) ** 2) for s in samples])
    in_survey = np.concatenate(variances) * squares
    if only_noise:
        return model.model_copy(update={"summary": _in_words(model, None, in_survey)})
    share = math.sqrt(in_survey.sum() / np.sum(squares * powers.reshape(len(powers), -1).mean(axis=1)))
    found: dict[str, Any] = {"summary": _in_words(model, share, in_survey)}
    if fit.shape is not None:
        found["level"] = max(
            round(_bias(samples, variances, model) * share / math.hypot(share, _FINE_GEOLOGY), 2), 0.01
        )
    usual = float(np.median(in_survey))
    if _at_loudest_time(samples, in_survey, blocks) > _UNGAINED * usual and any(map(_has_first_breaks, windows)):
        found["ceiling"] = _CEILING * windows[0].scale * math.sqrt(usual)
    return model.model_copy(update=found)


def _sample_of(window: Window, blocks: LocalSpectra) -> _Sample | None:
    live = None if window.live.all() else window.live[None]
    if not (usable := usable_blocks(shares := live_shares(live, blocks, 1))).any():
        return None
    powers, usable = block_powers(window.data[None], live, shares, blocks)[usable], usable.reshape(blocks.counts)
    powers = powers.reshape(-1, *(side for side in powers.shape[1:-1] if side > 1), powers.shape[-1])
    powers += 1e-9 * powers.mean(axis=tuple(range(1, powers.ndim)), keepdims=True) + 1e-15
    return _Sample(window, powers, usable)


def _levels_of(samples: Sequence[_Sample], powers: np.ndarray) -> list[np.ndarray]:
    """For each sample, its blocks' strength in the cells where the floor is high, but free of peaks."""
    flat = powers.reshape(len(powers), -1)
    typical = np.exp(np.log(flat).mean(axis=0))
    by_frequency = typical.reshape(-1, powers.shape[-1])
    weights = np.sqrt(typical) * (by_frequency <= np.quantile(by_frequency, 0.75, axis=0)).ravel()
    logs = np.log(mean_of_noise(flat / typical, weights) + 1e-20)
    levels = []
    for sample, own in zip(samples, np.split(logs, np.cumsum([len(s.powers) for s in samples])), strict=False):
        grid = np.full(sample.usable.shape, own.max(), np.float32)
        grid[sample.usable] = own
        levels.append(np.exp(lower_envelope(smoothed(grid[None], 0.6, 0.6)))[0, sample.usable])
    return levels


def _best_fit(floor: Floor, blocks: int, only_noise: bool) -> Fit:
    plain = independent_fit(floor)
    if blocks < _FEWEST_BLOCKS and not only_noise:
        return plain
    fit = shared_fit(floor, _NARROWEST_IN_PURE_NOISE if only_noise else _NARROWEST)
    if not only_noise and _is_stripes(fit):
        return plain
    mostly_shared = fit.shared.sum() > _MOSTLY_SHARED * (fit.shared + fit.independent).sum()
    return fit if fit.misfit < _WORTH_A_SHAPE * plain.misfit and (mostly_shared or only_noise) else plain


def _is_stripes(fit: Fit) -> bool:
    """Whether what is shared reaches as far as a fit allows along one axis, and hardly at all along another."""
    widths = () if fit.shape is None else fit.shape.widths
    return len(widths) > 1 and min(widths) < 1.1 * _NARROWEST and max(widths) > 6 * _NARROWEST


def _model_of(fit: Fit, floor: Floor, axes: Sequence[str], hertz: np.ndarray) -> NoiseModel:
    def rounded(values: np.ndarray) -> tuple[float, ...]:
        return tuple(float(f"{value:.3g}") for value in values / (fit.independent + fit.shared).max())

    model = NoiseModel(hz=tuple(hertz.tolist()), independent=rounded(fit.independent), shared=rounded(fit.shared))
    if fit.shape is None:
        return model
    lags = [round(HALF_LAG_TIMES_WAVENUMBER / width, 2) for width in fit.shape.widths]
    return model.model_copy(
        update={
            "correlation_traces": dict(zip(axes, lags, strict=True)),
            "edge": fit.shape.edge,
            "dip_limit": fit.shape.dip_limit,
            "reference_hz": round(floor.middle_bin * float(hertz[1]), 2),
        }
    )


def _bias(samples: Sequence[_Sample], variances: Sequence[np.ndarray], model: NoiseModel) -> float:
    """The fit's level of noise over what single windows measure. They cannot see how geology varies, so run high."""
    local = (block_levels(Stack.of(sample.window), model) for sample in samples)
    logs = [np.median(np.log(own)) - np.median(b.logs) for own, b in zip(variances, local, strict=True) if b]
    return min(math.exp(np.median(logs) / 2), 1.0) if logs else 1.0


def _at_loudest_time(samples: Sequence[_Sample], variances: np.ndarray, blocks: LocalSpectra) -> float:
    """The median over the blocks at one time, where that is highest. A noisy part of the map does not raise it."""
    times = (s.window.times_ms[blocks.axes[-1].indices[:, 0]][np.nonzero(s.usable)[-1]] for s in samples)
    starts = np.concatenate(list(times))
    return max(float(np.median(variances[starts == start])) for start in np.unique(starts))


def _has_first_breaks(window: Window) -> bool:
    """Whether some traces go from a recorded quiet to far above it, and stay loud."""
    energy, whole = cell_means(window.data**2), cell_means(window.live.astype(np.float32)) > 0.99
    if energy.shape[-1] < 12:
        return False
    quiet = np.minimum.accumulate(maximum_filter1d(np.where(whole, energy, np.inf), 3), axis=-1)
    loud = maximum_filter1d(energy, 3)
    from_then_on = np.minimum.accumulate(loud[..., ::-1], axis=-1)[..., ::-1]
    arrived = (loud > _FIRST_BREAK * quiet) & (from_then_on > 0.1 * _FIRST_BREAK * quiet)
    return bool(np.mean(arrived[..., :-7].any(axis=-1)) > 0.03)


def _in_words(model: NoiseModel, share_of_rms: float | None, variances: np.ndarray) -> str:
    total = np.add(model.independent, model.shared)
    low_hz, high_hz = np.asarray(model.hz)[total > 0.1 * total.max()][[0, -1]]
    broad = np.quantile(total, 0.25) > 0.2 * total.mean()
    words = "broadband random noise" if broad else f"band-limited ({low_hz:.0f} to {high_hz:.0f} Hz) random noise"
    if share_of_rms is not None:
        words += f" at {min(share_of_rms, 1):.0%} of the data's RMS amplitude"
    low, high = np.sqrt(np.quantile(variances, [0.1, 0.9]))
    if high > 2 * low:
        words += f", {high / low:.0f} times as strong in some places as in others"
    lags = [f"{lag:.1f} traces along {axis}" for axis, lag in model.correlation_traces.items() if lag >= 0.4]
    if not lags:
        return f"{words}, independent from trace to trace"
    return f"{words}, {sum(model.shared) / total.sum():.0%} of it shared by neighbours over {' and '.join(lags)}"
