"""TSC-SAC: tensor sparse coding with a spatially adaptive coherence constraint.

With * the t-product and tubes along time (equation 11):

    minimise |Y - D * X|^2, with the fewest tubes in X that leave  coherence(residual, D) <= threshold.

Each lateral slice of Y is a patch of the window. Coherence is a ratio of energies, so a patch finds its own
stopping point whatever the strength of its noise. docs/design/tsc-sac.md lists the departures.

References
----------
He, Qian, Fan, Feng and Hu, "3-D seismic noise attenuation via tensor sparse coding with spatially adaptive coherence
constraint", IEEE Access 9 (2021). The equation numbers are theirs.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from pydantic import Field

from seisdask.methods.tsc_sac.band import TubeBands, find_tube_bands
from seisdask.methods.tsc_sac.dictionary import first_atoms, update_atoms, without_rare_atoms
from seisdask.methods.tsc_sac.patches import FEWEST_TRACES, Frames, Patches, frame_count, patch_count, picked
from seisdask.methods.tsc_sac.pursuit import Atoms, Prior, Pursuit, fit, misfits, moments, overlap_add, pursue
from seisdask.methods.tsc_sac.thresholds import chance_coherence
from seisdask.noise.denoiser import Denoiser
from seisdask.ops.arrays import Array, asarray_like, at_least, constant_like, is_numpy, namespace, zeros
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.simd.lanes import WIDTH
from seisdask.ops.stack import Stack, chosen_from
from seisdask.ops.tapers import sine_taper

_SIDES = {1: 16, 2: 7, 3: 4}  # Traces along a patch's side, by the number of space axes.
_TRAINING = (1500, 6000)  # The fewest and the most patches to learn from.
_TRAINING_ATOMS, _TRAINING_ALARMS = 3, 0.01  # Strict while learning, so that atoms do not learn noise.
_ALARM_CHOICES = (0.01, 0.1, 1.0, 4.0)
_BAND_PATCHES, _JUDGES, _ALARM_PATCHES = 3000, 800, 1000  # Those that choose the band, first atoms and threshold.
_WITHHELD = 1 / 6  # The share of those last patches' traces that the rest must predict.
_IN_CACHE = 2048  # Patches that NumPy codes at once.
_STEP = 2  # Traces between one patch and the next.


@dataclass(frozen=True)
class _Signal:
    """A stack's tubes in their bands, and what the coding needs of those bands on the device."""

    spectra: Array
    bands: TubeBands
    noise: Array
    shares: Array
    units: Array

    @classmethod
    def of(cls, frames: Frames, bands: TubeBands) -> "_Signal":
        spectra = frames.spectra(bands.bins, bands.gains)
        return cls(
            spectra, bands, *(asarray_like(each, spectra) for each in (bands.noise, bands.signal, bands.units[:, None]))
        )

    def prior(self, pursuit: Pursuit) -> Prior:
        """The band's spectra, with each patch's noise at the level of its own residual."""
        return Prior(self.noise, self.shares, pursuit.variances / self.units)


class TscSac(Denoiser):
    """Tensor sparse coding that needs no noise level: for noise whose strength varies.

    For lines, cubes and gathers. Each small patch of traces is written as a few atoms, which are
    patterns learned from the noisy window itself. It follows curved and steep events.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import experiments, measures
    >>> case = experiments.crossing(varying=True, snr_db=0)
    >>> measures.snr(case.clean, sd.denoise(case.noisy, "tsc-sac")) > 18
    True
    """

    name: ClassVar[str] = "tsc-sac"
    space_axes: ClassVar[tuple[int, int]] = (1, 3)
    library: ClassVar[str] = "any"
    default_overlap: ClassVar[float] = 0.125
    working_copies: ClassVar[float] = 30.0
    removes_bursts: ClassVar[bool] = True
    tolerated_range_db: ClassVar[float] = 25.0  # Each patch finds its own level.

    patch_traces: int | None = Field(None, ge=2, le=64)
    """Traces along each side of a patch. By default 16 on a line, 7 in a cube and 4 with three space axes."""
    patch_samples: int = Field(32, ge=8, le=256, multiple_of=2)
    """Samples in a patch. It must be even."""
    atoms: int = Field(32, ge=1, le=256)
    """Atoms in each window's dictionary."""
    max_atoms: int = Field(8, ge=1, le=32)
    """The most atoms that one patch may take."""
    iterations: int = Field(6, ge=0, le=100)
    """Passes of dictionary learning."""
    coherence: bool = True
    """Whether a patch stops once its residual is no more like an atom than noise would be."""
    false_alarms: float | None = Field(None, gt=0)
    """How many atoms may be expected to pass the `coherence` test on a patch of pure noise. More keeps more
    detail and more noise. By default, the figure that best predicts a few withheld traces."""
    tolerance: float = Field(0.0, ge=0, le=100)
    """A patch stops once its residual's RMS is under this many times that of the window's noise. 0 turns
    this off."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        # Learning costs the same for any window, so short traces get wider ones.
        cube_side = 96 if shape[-1] > 96 else 192
        side = {1: 256, 2: cube_side}.get(len(shape) - 1, 24)
        return whole_or_usual(shape, (*[side] * (len(shape) - 1), 256), slack=4 / 3)

    def takes(self, stack: Stack) -> np.ndarray:
        (*space, samples), sides = stack.shape, self._sides(stack)
        if math.prod(sides) < 4 or samples < 8:
            return np.zeros(len(stack), bool)
        patches = patch_count(tuple(space), sides) * frame_count(samples, self._length(stack))
        return (min(patches, _TRAINING[1]) >= 2 * math.prod(sides)) & (stack.live_samples >= FEWEST_TRACES * samples)

    def clean(self, stack: Stack) -> Array:
        sides = self._sides(stack)
        frames = Frames(stack.data, None if stack.is_complete else stack.live, sides, self._length(stack))
        sample, sizes = frames.sample(np.clip(frames.draws // 12, *_TRAINING), stack.seeds)
        learnable, sizes = sizes >= 2 * math.prod(sides), np.maximum(sizes, 1)
        if not learnable.any():
            return stack.data
        few = np.minimum(sizes, _BAND_PATCHES)
        bands = find_tube_bands(frames.spectra(), sample.first(few), few, np.minimum(few, frames.draws / 3))
        if not bands.bins.size:  # All is noise.
            return chosen_from(learnable, zeros(stack.data.shape, stack.data), stack.data)
        signal = _Signal.of(frames, bands)
        atoms = Atoms.of(self._learn(signal, sample, sizes, frames.traces, sides))
        coherence = self._best_coherence(signal, sample.first(np.minimum(sizes, _ALARM_PATCHES)), atoms)
        return chosen_from(learnable, self._rebuild(signal, frames, atoms, coherence, sides), stack.data)

    def _sides(self, stack: Stack) -> tuple[int, ...]:
        space = stack.shape[:-1]
        return tuple(min(self.patch_traces or _SIDES[len(space)], (n + 1) // 2) for n in space)

    def _length(self, stack: Stack) -> int:
        return min(self.patch_samples, stack.shape[-1] // 2 * 2)

    def _learn(
        self, signal: _Signal, sample: Patches, sizes: np.ndarray, per_frame: int, sides: tuple[int, ...]
    ) -> Array:
        """Algorithm 1, on `sizes` patches of each window. A frame has `per_frame` tubes."""
        spectra, traces, judges = signal.spectra, math.prod(sides), np.minimum(sizes, _JUDGES)
        chance = asarray_like(0.8 * chance_coherence(signal.bands.freedom, traces, 0.1 / self.atoms)[:, -1], spectra)
        places = sample.first(judges).places
        dictionary = first_atoms(spectra, places, judges, places[..., 0] // per_frame, sides, self.atoms, chance)
        coherence = asarray_like(self._coherence(signal, traces, _TRAINING_ALARMS), spectra)
        for remaining in reversed(range(self.iterations)):
            # Early passes find the atoms' rough shapes, for which a part of the sample is enough.
            part = sample.first(np.minimum(np.maximum(sizes >> min(remaining, 16), _TRAINING[0]), sizes))
            atoms = Atoms.of(dictionary)
            pursuit = self._pursue(signal, part, atoms, min(self.max_atoms, _TRAINING_ATOMS), coherence)  # Line 4.
            weights = 1 / at_least(pursuit.variances / signal.units, 0.5)
            sums, users = moments(spectra, part, atoms, pursuit.support, fit(part.live, atoms, pursuit), weights)
            dictionary = update_atoms(dictionary, sums, signal.noise, sides)  # Lines 6 to 12.
        return without_rare_atoms(dictionary, users) if self.iterations else dictionary

    def _rebuild(
        self, signal: _Signal, frames: Frames, atoms: Atoms, coherence: Array, sides: tuple[int, ...]
    ) -> Array:
        """The windows, from patches a few traces apart, each tapered and weighted."""
        spectra, (windows, tubes, bins) = signal.spectra, signal.spectra.shape
        taper = constant_like(np.ravel(math.prod(np.ix_(*map(sine_taper, sides)))) ** 0.7, spectra)
        # On the host it has whole lanes, or each load would wait for the store to the row before it.
        sums = zeros((windows, tubes, -(-bins // WIDTH) * WIDTH if is_numpy(spectra) else bins), spectra)
        totals = zeros((windows, tubes), taper)
        # A device takes as many patches as keep their tubes within twice the size of the spectra.
        for corners in frames.covering(_STEP, _IN_CACHE if is_numpy(spectra) else 1 + 2 * tubes // self.max_atoms):
            patches = frames.at(corners)
            pursuit = self._pursue(signal, patches, atoms, self.max_atoms, coherence)
            prior = signal.prior(pursuit)
            codes = fit(patches.live, atoms, pursuit, prior)  # Equation 16, then Wiener's fit.
            weights = at_least(prior.levels, 0.3) ** -0.5  # A patch that fits badly counts for less.
            sums, totals = overlap_add(sums, totals, patches.places, atoms, pursuit.support, codes, weights, taper)
        return frames.windows(sums, totals, signal.bands.bins, signal.bands.gains)

    def _pursue(self, signal: _Signal, patches: Patches, atoms: Atoms, most: int, coherence: Array) -> Pursuit:
        """Algorithm 2, equations 13 to 15."""
        # Equation 8. A frame that reaches past the window's end holds that much less noise.
        enough = self.tolerance**2 * signal.units * patches.inside
        return pursue(signal.spectra, patches, atoms, most, coherence, enough)

    def _coherence(self, signal: _Signal, traces: int, false_alarms: float) -> np.ndarray:
        """The coherence at which a patch stops, by its window and its traces of freedom."""
        thresholds = chance_coherence(signal.bands.freedom, traces, false_alarms / self.atoms) * self.coherence
        thresholds[:, :2] = 2  # One trace is always left to show the noise.
        return thresholds

    def _best_coherence(self, signal: _Signal, sample: Patches, atoms: Atoms) -> Array:
        """The thresholds at which each window's patches best predict a few of their traces, withheld from them."""
        xp, spectra, (_, count, traces) = namespace(signal.spectra), signal.spectra, sample.live.shape
        if self.false_alarms or not self.coherence:
            return asarray_like(self._coherence(signal, traces, self.false_alarms or _TRAINING_ALARMS), spectra)
        choices = [asarray_like(self._coherence(signal, traces, choice), spectra) for choice in _ALARM_CHOICES]
        withheld = sample.live & constant_like(_withheld(traces)[:count], spectra)
        sample = sample._replace(live=sample.live & ~withheld)
        loosest, errors = self._pursue(signal, sample, atoms, self.max_atoms, choices[-1]), []
        for pursuit in [*map(loosest.stricter, choices[:-1]), loosest]:
            tubes = fit(sample.live, atoms, pursuit, signal.prior(pursuit))
            errors.append(misfits(spectra, sample.places, atoms, pursuit.support, tubes, withheld))
        return picked(xp.stack(choices, axis=1), xp.argmin(xp.stack(errors, axis=1), axis=1))


@lru_cache(maxsize=8)
def _withheld(traces: int) -> np.ndarray:
    """The patches are in random order, so one choice of traces serves every window."""
    return np.random.default_rng(0).random((_ALARM_PATCHES, traces)) < _WITHHELD


class KTsvd(TscSac):
    """The baseline of `tsc-sac`: all patches stop at one size of residual.

    With `tolerance=0` they all take `max_atoms` atoms. Without `coherence`, `false_alarms` has no
    effect.
    """

    name: ClassVar[str] = "k-tsvd"

    coherence: bool = False
    tolerance: float = Field(1.2, ge=0, le=100)
