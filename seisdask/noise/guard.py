"""What is done round every denoising kernel, so that no part of a survey comes back worse than it went in.

1. Set aside samples so strong that they would swamp the window (`outliers`).
2. Measure the noise at each place and time (`level`), and even it out with a smooth gain.
3. Whiten noise that neighbouring traces share (`whitening`).
4. Run the kernel, and undo steps 3 and 2.
5. Give back what was removed beyond the strength of the noise (`restoring`).
"""

import math
from dataclasses import replace

import numpy as np

from seisdask.core.method import Window
from seisdask.noise.blocks import can_be_measured
from seisdask.noise.cells import at_samples
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.level import LocalNoise, measure_noise
from seisdask.noise.model import NoiseModel
from seisdask.noise.outliers import Outliers, find_outliers
from seisdask.noise.restoring import no_louder_than, signal_in
from seisdask.noise.whitening import Whitening
from seisdask.ops.arrays import Array, namespace, total_energy
from seisdask.ops.stack import Stack
from seisdask.ops.stacked_method import cleaned

GUARD_COPIES = 8  # The float32 windows that the guard holds while a kernel runs, for planning.
_UNEVEN = 10.0  # The range of the noise's variance beyond which a kernel may smear the loud into the quiet.


def guarded(method: Denoiser, window: Window) -> Array | None:
    """The method's result on one window, or None where the kernel gives none."""
    if not method.is_guarded() or not can_be_measured(window.data.shape):
        return method.apply(window)
    xp, outliers = namespace(window.data), find_outliers(window.data, window.live)
    if outliers is None:
        return _without_noise(method, window)
    calm = _calmed(window, outliers)
    result = _without_noise(method, calm)
    if result is None:
        return None
    result = result * (calm.scale / window.scale)
    # On a raw record, the traces beside the source are that strong by right.
    removed = method.removes_bursts and NoiseModel.among(window.estimates).ceiling is None
    return result if removed else xp.where(outliers.samples & ~outliers.spikes, window.data, result)


def without_outliers(window: Window) -> Window:
    outliers = find_outliers(window.data, window.live)
    return window if outliers is None else _calmed(window, outliers)


def _calmed(window: Window, outliers: Outliers) -> Window:
    return at_unit_rms(replace(window, data=outliers.replaced(window.data, window.live)))


def at_unit_rms(window: Window) -> Window:
    xp = namespace(window.data)
    # A peak first, where the squares would round to zero.
    peak = 1.0 if (energy := total_energy(window.data)) > 1e-12 else max(float(xp.max(xp.abs(window.data))), 1e-37)
    energy = energy if peak == 1 else total_energy(window.data / peak)
    rms = peak * math.sqrt(energy / max(int(xp.count_nonzero(window.live)), 1)) or 1.0
    noise = None if window.noise is None else window.noise / np.float32(rms)
    return replace(window, data=window.data / rms, scale=window.scale * rms, noise=noise)


def _without_noise(method: Denoiser, window: Window) -> Array | None:
    xp = namespace(window.data)
    if (coherent := method.coherent_noise(Stack.of(window))) is not None:
        coherent = coherent[0, ...]
        rest = replace(window, data=xp.where(window.live, window.data - coherent, window.data))
        result = _without_random_noise(method, rest)
        return rest.data if result is None else result
    return _without_random_noise(method, window)


def _without_random_noise(method: Denoiser, window: Window) -> Array | None:
    xp = namespace(window.data)
    noise = measure_noise(window, NoiseModel.among(window.estimates))
    found = _kernel_on_even_noise(method, window, noise)
    if found is None:
        return None
    signal, coherent = found
    if not method.protects_signal():
        return signal
    removed = window.data - signal if coherent is None else window.data - signal - coherent
    if not bool(xp.all(window.live)):
        removed *= xp.astype(window.live, xp.float32)
    back = signal_in(removed, window.data, window.live, noise, by_spectrum=not method.is_wiener_filter)
    if back is not None:
        signal = signal + back
    if noise.model.ceiling is not None or noise.extremes[1] > _UNEVEN * noise.extremes[0]:
        signal = no_louder_than(window.data, signal, window.live)
    return signal


def _kernel_on_even_noise(method: Denoiser, window: Window, noise: LocalNoise) -> tuple[Array, Array | None] | None:
    if not noise.measured:
        return _separate(method, window)
    level, variance = _evening(noise, method.tolerated_range_db, window.data)
    spectrum = variance * noise.spectrum(np.fft.rfftfreq(window.data.shape[-1]))
    even = replace(window, data=window.data if level is None else window.data / level, noise=np.sqrt(spectrum))

    whitening = (
        Whitening(even, noise, variance)
        if noise.is_shared and not method.takes_shared_noise(Stack.of(window))
        else None
    )
    given = even if whitening is None else whitening.window
    if given.data is not window.data:
        given = at_unit_rms(given)
    found = _separate(method, given)
    if found is None:
        return None
    signal, coherent = found
    if (factor := given.scale / window.scale) != 1:
        signal, coherent = signal * factor, None if coherent is None else coherent * factor
    if whitening is not None:
        signal, coherent = whitening.undone(signal, coherent)
    if level is None:
        return signal, coherent
    return signal * level, None if coherent is None else coherent * level


def _separate(method: Denoiser, window: Window) -> tuple[Array, Array | None] | None:
    found = cleaned(method, Stack.of(window), method.separate)
    return (found.signal[0, ...], None if found.coherent is None else found.coherent[0, ...]) if found.done[0] else None


def _evening(noise: LocalNoise, tolerated_db: float, like: Array) -> tuple[Array | None, float]:
    """What to divide the samples by, if anything, and the variance of their noise then."""
    spread, (least, most) = 10 ** (tolerated_db / 10), noise.extremes
    if most <= spread * least:
        return None, float(noise.variance.mean())
    middle = np.median(noise.variance.ravel()[:: noise.variance.size // 4000 | 1]) + np.float32(1e-20)
    tolerated = np.clip(noise.variance, middle / spread, middle * spread)
    if most < 1.1 * middle * spread and least > 0.9 * middle / spread:
        return None, float(tolerated.mean())
    return at_samples(np.sqrt((noise.variance + 1e-20) / tolerated), like), float(tolerated.mean())
