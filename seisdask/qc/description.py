"""A survey in a few lines."""

import math

import numpy as np
import xarray as xr

from seisdask.core.errors import printable
from seisdask.core.survey import OFFSET_DIMS, live_traces
from seisdask.noise.floor import noise_level
from seisdask.qc.metrics.findings import frequency_unit
from seisdask.qc.pages import provenance
from seisdask.qc.pair import Pair, SurveyOrPath
from seisdask.qc.views import axis_label, middle_of

_SAMPLED_TRACES = 2304


class _Text(str):
    """Text that a prompt or a notebook shows as lines, without quotes."""

    __repr__ = str.__str__


def summary(survey: SurveyOrPath, *, dt_ms: float | None = None) -> str:
    """A survey's geometry, fold, amplitude, band, noise and history, as text.

    Amplitude, band and noise come from the traces round the survey's middle, so it is quick at any size.
    """
    pair = Pair.alone(survey, dt_ms)
    survey = pair.before
    rows = [("Survey", provenance.name_of(survey))] if provenance.paths_of(survey) else []
    rows += [*geometry(survey).items(), *_sampled(pair).items()]
    for number, step in enumerate(provenance.all_steps(survey)):
        rows.append(("" if number else "History", provenance.step_title(step)))
    width = max(len(name) for name, _ in rows) + 2
    lines = (f"{name:<{width}}{value}" for name, value in rows)
    return _Text("\n".join(map(printable, lines)))


def geometry(survey: xr.DataArray) -> dict[str, str]:
    rows = {}
    for dim in map(str, survey.dims):
        numbers = survey[dim].values
        steps = np.diff(numbers)
        step = "" if not steps.size else f" by {steps[0]:.6g}" if np.allclose(steps, steps[0]) else ", unevenly"
        rows[axis_label(dim)] = f"{numbers[0]:.10g} to {numbers[-1]:.10g}{step} ({len(numbers):,})"
    live = live_traces(survey)
    filled = int(survey["interpolated"].sum()) if "interpolated" in survey.coords else 0
    rows["Traces"] = f"{live.sum():,} live of {live.size:,} ({live.mean():.1%})" + f", {filled:,} interpolated" * (
        filled > 0
    )
    within = tuple(axis for axis, dim in enumerate(survey.dims) if dim in OFFSET_DIMS)
    if within and live.any():
        fold = np.atleast_1d(live.sum(axis=within))
        rows["Fold"] = f"{fold[fold > 0].min()} to {fold.max()}, mean {fold[fold > 0].mean():.1f}"
    rows["Size"] = f"{survey.size:,} samples, {survey.size * 4 / 1e6:,.1f} MB"
    return rows


def _sampled(pair: Pair) -> dict[str, str]:
    long_axes = max(sum(n > 1 for n in pair.shape[:-1]), 1)
    side = min(math.ceil(_SAMPLED_TRACES ** (1 / long_axes)), 256)
    starts = (max(min(at - side // 2, n - side), 0) for at, n in zip(middle_of(pair)[:-1], pair.shape, strict=False))
    region = tuple(slice(start, min(start + side, n)) for start, n in zip(starts, pair.shape, strict=False))
    block = pair.read((*region, slice(0, pair.shape[-1])))
    if not block.recorded.any():
        return {}
    peak = float(np.abs(block.before).max())
    data = block.before / np.float32(peak)
    rms = float(np.sqrt(np.mean(data[block.recorded] ** 2)))
    where = "" if data.size == pair.before.size else f", in the middle {math.prod(data.shape[:-1]):,} traces"
    rows = {"Amplitude": f"RMS {rms * peak:.4g}, peak {peak:.4g}{where}"}
    if data.shape[-1] >= 16:
        per, unit = frequency_unit(pair)
        power = np.sum(np.abs(np.fft.rfft(data.reshape(-1, data.shape[-1]))) ** 2, axis=0)[1:]
        frequencies = np.fft.rfftfreq(data.shape[-1])[1:] * per
        low, high = frequencies[np.searchsorted(np.cumsum(power), np.array([0.05, 0.95]) * power.sum())]
        rows["Band"] = (
            f"{low:.3g} to {high:.3g} {unit} holds 90% of the energy; peak at {frequencies[power.argmax()]:.3g}"
        )
        shape = [*(n for n in data.shape[:-1] if n > 1), data.shape[-1]]
        noise = noise_level(data.reshape(shape), block.recorded.reshape(shape))
        rows["Random noise"] = f"RMS about {noise * peak:.3g}, {min(noise / rms, 1) ** 2:.0%} of the energy"
    return rows
