"""Self-paced weights, and the young fits that let them find glitches and bursts. Traces are columns.

The frame can fit a glitch as well as a reflection, so a fit that has seen one gives it full weight. The learning
therefore starts with a simpler model, the survey's strong frequencies alone, and at a younger age.
"""

import numpy as np

from seisdask.methods.srna.column_maps import filtered
from seisdask.methods.srna.spikes import (
    above_neighbours,
    local_amplitude,
    near_glitches,
    robust_deviation,
    with_columns,
)
from seisdask.methods.srna.trace_spectra import Spectra
from seisdask.ops.arrays import Array, clipped, namespace
from seisdask.ops.fused import fused_in

# One for each young fit. A sample has no weight once its misfit is sqrt(2) ages.
_YOUNG_AGES = (1.5, 1.5, 2.0, 2.0)
# Under a reflection, a misfit is measured against this share of the local amplitude. More lets spikes hide there.
_SIGNAL_TOLERANCE = 0.7
_STRONG = 0.1  # The young fits end at the last frequency with this share of the signal's peak power.


@fused_in("seisdask.methods.srna.self_pacing_cuda")
def weights(misfit: Array, unit: Array, age: float) -> Array:
    """Equation 20 for the loss (misfit / unit)^2 / 2. Its gamma gives full weight up to two thirds of the age."""
    return clipped(2 * 2**0.5 * age * unit / (namespace(misfit).abs(misfit) + 1e-12) - 2, 0.0, 1.0)


@fused_in("seisdask.methods.srna.self_pacing_cuda")
def weighted_fit(y: Array, live: Array, fit: Array, unit: Array | None, age: float, near: Array, mu: float) -> Array:
    """The mean of `near`, with weight `mu`, and of y, weighted by its misfit. With no `unit`, live samples weigh 1."""
    w = namespace(y).astype(live, y.dtype)
    if unit is not None:
        w = w * weights(y - fit, unit, age)
    return (w * y + mu * near) / (w + mu)


def misfit_unit(fit: Array, sigma: Array) -> Array:
    """The misfit that counts as 1: the noise's RMS, or more under a reflection, which is never fitted exactly."""
    return namespace(fit).maximum(sigma, _SIGNAL_TOLERANCE * local_amplitude(fit))


def without_glitches(traces: Array, live: Array, survey: Spectra, lines: Array) -> Array:
    """The traces after the young fits. Doubtful samples start with no weight, and are taken in as far as they fit.

    `lines` has the same traces as they were recorded, as (lines, traces, samples).
    """
    xp, frequencies = namespace(traces), np.fft.rfftfreq(traces.shape[0])
    if (found := near_glitches(traces, live, survey.total_at(frequencies))) is None:
        return traces
    (chosen, doubtful), whole = found, traces
    columns = xp.nonzero(chosen)[0]
    traces, recorded = xp.take(whole, columns, axis=1), xp.astype(xp.take(live, columns, axis=1), whole.dtype)
    if not survey.noise_is_white and lines.shape[1] > 1:
        # Where traces resemble their neighbours, a sharp event that shows on those too is a reflection.
        doubtful = doubtful * above_neighbours(lines, columns, traces.shape[0])
    signal = survey.at(frequencies).signal
    signal = np.maximum.accumulate(signal[::-1])[::-1] / signal.max()
    low_pass = 1 / (1 + (_STRONG / signal) ** 2)
    mended = traces * (1 - doubtful)
    for age in _YOUNG_AGES:
        fit = filtered(mended, low_pass)
        misfit = (traces - fit) * recorded
        unit = misfit_unit(fit, robust_deviation(xp.abs(misfit), recorded))
        mended = traces - doubtful * (1 - weights(misfit, unit, age)) * misfit
    return with_columns(whole, chosen, mended)
