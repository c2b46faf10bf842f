"""What is done round every denoising kernel, so that no part of a survey comes back worse than it went in.

1. Set aside samples so strong that they would swamp the window (`outliers`).
2. Measure the noise at each place and time (`level`), and even it out with a smooth gain.
3. Whiten noise that neighbouring traces share (`whitening`).
4. Run the kernel, and undo steps 3 and 2.
5. Give back what was removed beyond the strength of the noise (`restoring`).
"""

from dataclasses import replace

import numpy as np

from seisdask.core.method import Method, Window
from seisdask.noise.block_levels import shows_levels
from seisdask.noise.blocks import can_be_measured
from seisdask.noise.cells import at_samples
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.level import LocalNoise, measure_noise
from seisdask.noise.model import NoiseModel
from seisdask.noise.outliers import find_outliers
from seisdask.noise.restoring import no_louder_than, signal_in
from seisdask.noise.whitening import Whitening
from seisdask.ops.arrays import Array, as_floats, namespace, to_numpy
from seisdask.ops.per_window import means, quantiles, spread
from seisdask.ops.stack import Stack, chosen_from, in_order, merged, only
from seisdask.ops.stacked_method import Cleaned, cleaned

_COPIES = 8  # The float32 windows that the guard holds while a kernel runs.
_UNEVEN = 10.0  # The range of the noise's variance beyond which a kernel may smear the loud into the quiet.


def working_copies(method: Method) -> float:
    """The peak memory of `guarded`, in float32 windows."""
    return method.working_copies + _COPIES * isinstance(method, Denoiser)


def guarded(method: Method, stack: Stack) -> Cleaned:
    """Any method's result, under the guard if it is one of those that take it."""
    if not (isinstance(method, Denoiser) and method.is_guarded() and can_be_measured(stack.shape)):
        return cleaned(method, stack)
    if (outliers := find_outliers(stack)) is None:
        return _without_noise(method, stack)
    calm = outliers.calmed(stack)
    found = _without_noise(method, calm)
    signal = found.signal * spread(calm.scales / stack.scales, found.signal)
    # On a raw record, the traces beside the source are that strong by right.
    if not (method.removes_bursts and NoiseModel.among(stack.estimates).ceiling is None):
        signal = outliers.put_back(stack.data, signal)
    return Cleaned(chosen_from(found.done, signal, stack.data), found.done)


def without_outliers(window: Window) -> Window:
    outliers = find_outliers(stack := Stack.of(window))
    return window if outliers is None else outliers.calmed(stack).window(0)


def _without_noise(method: Denoiser, stack: Stack) -> Cleaned:
    if (coherent := method.coherent_noise(stack)) is not None:
        rest = stack.data - coherent
        stack = replace(stack, data=rest if stack.is_complete else rest * as_floats(stack.live))
    shown = shows_levels(stack)
    groups = [group for group in (shown, ~shown) if group.any()]
    parts = [_without_random_noise(method, stack.only(group)) for group in groups]
    done = in_order(groups, [part.done for part in parts])
    return Cleaned(chosen_from(done, in_order(groups, [part.signal for part in parts]), stack.data), done)


def _without_random_noise(method: Denoiser, stack: Stack) -> Cleaned:
    noise = measure_noise(stack, NoiseModel.among(stack.estimates))
    found = _kernel_on_even_noise(method, stack, noise)
    if not (method.protects_signal() and found.done.any()):
        return found
    signal = found.signal
    removed = stack.data - signal if found.coherent is None else stack.data - signal - found.coherent
    if not stack.is_complete:
        removed *= as_floats(stack.live)
    if (back := signal_in(removed, stack, noise, by_spectrum=not method.is_wiener_filter)) is not None:
        signal = signal + back
    least, most = noise.extremes
    if (uneven := (most > _UNEVEN * least) | (noise.model.ceiling is not None)).any():
        signal = merged(signal, uneven, no_louder_than(stack.only(uneven), only(signal, uneven)))
    return Cleaned(signal, found.done)


def _kernel_on_even_noise(method: Denoiser, stack: Stack, noise: LocalNoise) -> Cleaned:
    if not noise.measured:
        return cleaned(method, stack, method.separate)
    evened, level, variances = _evening(noise, method.tolerated_range_db, stack.data)
    spectra = np.sqrt(variances[:, None] * noise.spectrum(np.fft.rfftfreq(stack.shape[-1]))).astype(np.float32)
    given = replace(stack, data=stack.data if level is None else stack.data / level, noise=spectra)

    whitening = Whitening(given, noise, variances) if noise.is_shared and not method.takes_shared_noise(stack) else None
    if whitening is not None:
        given = whitening.stack.at_unit_rms(in_place=True)
    elif level is not None:
        given = given.at_unit_rms(evened, in_place=True)
    found = cleaned(method, given, method.separate)
    if whitening is None and level is None:
        return found
    factors = spread(given.scales / stack.scales, found.signal)
    signal, coherent = found.signal * factors, None if found.coherent is None else found.coherent * factors
    if whitening is not None:
        signal, coherent = whitening.undone(signal, coherent)
    if level is not None:
        signal, coherent = signal * level, None if coherent is None else coherent * level
    return Cleaned(signal, found.done, coherent)


def _evening(noise: LocalNoise, tolerated_db: float, like: Array) -> tuple[np.ndarray, Array | None, np.ndarray]:
    """The windows whose noise must be evened out, what to divide the samples by, and the noise's variance then."""
    xp, variance, (least, most) = namespace(like), noise.variance, noise.extremes
    factor = 10 ** (tolerated_db / 10)
    if not (wide := most > factor * least).any():
        return wide, None, to_numpy(means(variance))
    middle = quantiles(variance, 0.5, 1000) + 1e-20
    low, high = np.where(wide, middle / factor, 0), np.where(wide, middle * factor, most)
    tolerated = xp.minimum(xp.maximum(variance, spread(low, variance)), spread(high, variance))
    variances = to_numpy(means(tolerated))
    if not (evened := wide & ((most >= 1.1 * high) | (least <= 0.9 * low))).any():
        return evened, None, variances
    levels = chosen_from(evened, xp.sqrt((variance + 1e-20) / (tolerated + 1e-30)), xp.ones_like(variance))
    return evened, at_samples(levels, like), variances
