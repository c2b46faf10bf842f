"""A second Wiener filter of a window, guided by a first result, the pilot. NumPy only."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from seisdask.core.method import Window
from seisdask.noise import similar_patches
from seisdask.noise.blocks import can_be_measured, usual_block
from seisdask.noise.cells import at_samples
from seisdask.noise.level import LocalNoise, measure_noise
from seisdask.noise.model import NoiseModel
from seisdask.noise.outliers import find_outliers
from seisdask.noise.restoring import no_louder_than, signal_in
from seisdask.ops.arrays import power
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.stack import Stack

_CAUTION = 0.7  # Below Wiener's 1, since the pilot is already shrunk.


def refitted(window: Window, pilot: np.ndarray, model: NoiseModel) -> np.ndarray:
    """On a line the signal's statistics come from similar patches of the pilot, and elsewhere from its f-k spectra."""
    if not can_be_measured(pilot.shape):
        return pilot
    # Outliers stay as the pilot has them.
    outliers = find_outliers(Stack.of(window))
    trusted = window.live if outliers is None else window.live & ~outliers.samples[0]
    calm = Stack.of(replace(window, data=np.where(trusted, window.data, np.float32(0)), live=trusted))
    noise = measure_noise(calm, model)
    level = at_samples(np.sqrt(noise.variance[0] + 1e-12), pilot)
    guide = fill_from_neighbours(np.where(known := trusted | (~window.live & (pilot != 0)), pilot, 0), known) / level
    residual = np.where(trusted, window.data - pilot, np.float32(0)) / level
    if similar_patches.fits(pilot.shape):
        result = similar_patches.refit_in_groups(guide + residual, guide, noise) * level
    else:
        result = _in_spectra(guide, residual, trusted, noise) * level
    back = signal_in((calm.data - result) * trusted, calm, noise, by_spectrum=False)
    result = no_louder_than(calm, result[None] if back is None else result + back)[0]
    return np.where(known, result, pilot)


def _in_spectra(pilot: np.ndarray, residual: np.ndarray, live: np.ndarray, noise: LocalNoise) -> np.ndarray:
    sides = usual_block(pilot.shape)
    blocks = LocalSpectra(pilot.shape, sides, 0.5 if pilot.ndim == 2 else 0.25)
    expected = blocks.over_bins(_CAUTION * noise.power(blocks.wavenumbers, blocks.frequencies)[0])
    if not live.all():  # Each recorded sample speaks for the gaps round it too.
        residual = residual / np.maximum(uniform_filter(live.astype(np.float32), sides), 0.2)
        expected = expected / np.float32(max(live.mean(), 0.2))
    signal = power(blocks.forward(pilot))
    return blocks.inverse(blocks.forward(pilot + residual) * (signal / (signal + expected)))
