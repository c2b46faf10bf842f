"""TSC-SAC: tensor sparse coding with a spatially adaptive coherence constraint.

He, Qian, Fan, Feng and Hu, IEEE Access 9 (2021). With * the t-product and tubes along time (equation 11):

    minimise |Y - D * X|^2, with the fewest tubes in X that leave  coherence(residual, D) <= threshold.

Each lateral slice of Y is a patch of the window. Coherence is a ratio of energies, so a patch finds its own
stopping point whatever the strength of its noise.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.special import betainccinv

from seisdask.methods.base import Method, Window
from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, power, take, to_numpy
from seisdask.ops.dictionary import TubeBand, find_tube_band, first_atoms, update_atoms
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.patches import Patches, in_band
from seisdask.ops.pursuit import Coder
from seisdask.ops.restoring import restore_by_differences

_SIDES = {1: 16, 2: 7, 3: 4}  # Traces along a patch's side, by the number of space axes.
_TRAINING = (1500, 6000)  # The fewest and the most patches to learn from.
_TRAINING_ATOMS, _TRAINING_ALARMS = 3, 0.01  # Strict while learning, so that atoms do not learn noise.
_ALARM_CHOICES = (0.01, 0.1, 1.0, 4.0)
_FEWEST_USERS = 4
_STEP = 2  # Traces between one patch and the next.


@dataclass(frozen=True)
class _Code:
    support: Array  # Each patch's atoms, padded with -1.
    tubes: Array  # Their coefficients, as (frequencies, patches, atoms of a patch).
    level: Array  # The variance of each patch's residual, over that of the window's typical noise.


class TscSac(Method):
    """Tensor sparse coding that needs no noise level: for noise whose strength varies.

    For lines, cubes and gathers. Each small patch of traces is written as a few atoms, which are
    patterns learned from the noisy window itself. It follows curved and steep events.
    """

    name: ClassVar[str] = "tsc-sac"
    space_axes: ClassVar[tuple[int, int]] = (1, 3)
    library: ClassVar[str] = "any"
    default_overlap: ClassVar[float] = 0.125
    working_copies: ClassVar[float] = 30.0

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
    tolerance: float = Field(0.0, ge=0)
    """A patch stops once its residual's RMS is under this many times that of the window's noise. 0 turns
    this off."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        # Learning costs the same for any window, so short traces get wider ones.
        cube_side = 96 if shape[-1] > 96 else 192
        side = {1: 256, 2: cube_side}.get(len(shape) - 1, 24)
        return whole_or_usual(shape, (*[side] * (len(shape) - 1), 256), slack=4 / 3)

    def apply(self, window: Window) -> Array | None:
        xp = namespace(window.data)
        *space, samples = window.data.shape
        sides = tuple(min(self.patch_traces or _SIDES[len(space)], (n + 1) // 2) for n in space)
        if math.prod(sides) < 4 or samples < 8:
            return None
        rng = np.random.default_rng(window.seed)
        patches = Patches(window.data, window.live, sides, min(self.patch_samples, samples // 2 * 2))
        sample, live, frames = patches.sample(int(np.clip(patches.draws / 12, *_TRAINING)), rng)
        if frames.size < 2 * math.prod(sides):
            return None
        few = min(frames.size, 3000)
        band = find_tube_band(sample[:, :few, :], float(to_numpy(live).mean()), min(few, patches.draws / 3))
        if band is None:
            return xp.zeros_like(window.data)
        sample = in_band(sample, band.bins, band.gains)

        dictionary = self._learn(sample, live, frames, sides, band)
        false_alarms = self.false_alarms or self._best_alarms(dictionary, sample, live, band, rng)

        def clean(block: Array, block_live: Array) -> tuple[Array, Array]:
            coder = Coder(dictionary, block, block_live)
            code = self._tsc_omp(coder, band, false_alarms, self.max_atoms)
            # A patch that fits badly counts for less where it overlaps others.
            return _wiener_refit(coder, code, band) @ dictionary, at_least(code.level, 0.3) ** -0.5

        return restore_by_differences(window.data, patches.blend(clean, band.bins, band.gains, _STEP))

    def _learn(self, sample: Array, live: Array, frames: np.ndarray, sides: tuple[int, ...], band: TubeBand) -> Array:
        """Algorithm 1."""
        xp = namespace(sample)
        chance = 0.8 * float(self._thresholds(band, sample.shape[2], 0.1)[-1])
        dictionary = first_atoms(sample, frames, sides, self.atoms, chance)
        noise, gaps = asarray_like(band.noise, sample), not bool(xp.all(live))
        users = np.full(dictionary.shape[1], _FEWEST_USERS)
        for remaining in reversed(range(self.iterations)):
            # Early passes find the atoms' rough shapes, for which a part of the sample is enough.
            count = min(max(frames.size >> remaining, _TRAINING[0]), frames.size)
            coder = Coder(dictionary, sample[:, :count, :], live[:count, :])
            code = self._tsc_omp(coder, band, _TRAINING_ALARMS, min(self.max_atoms, _TRAINING_ATOMS))  # Line 4.
            codes = coder.spread(code.support, code.tubes)
            filled = xp.where(coder.live, coder.patches, codes @ dictionary) if gaps else coder.patches
            weights = 1 / at_least(code.level, 0.5)
            dictionary = update_atoms(dictionary, filled, codes, weights, noise, sides)  # Lines 6 to 12.
            users = np.bincount(to_numpy(code.support).ravel() + 1, minlength=users.size + 1)[1:]
        used = np.flatnonzero(users >= min(_FEWEST_USERS, users.max()))
        return take(dictionary, used, axis=1)

    def _tsc_omp(self, coder: Coder, band: TubeBand, false_alarms: float, most: int) -> _Code:
        """Algorithm 2: equations 13 to 15 in `pursue`, and 16 in `fit`."""
        xp = namespace(coder.patches)
        frequencies, count, traces = coder.patches.shape
        unit = float(band.noise.sum())
        thresholds = self._thresholds(band, traces, false_alarms) * self.coherence
        thresholds[:2] = 2  # One trace is always left to show the noise.
        enough = self.tolerance**2 * unit * np.arange(traces + 1, dtype=np.float32)  # Equation 8.
        support, left = coder.pursue(most, *(asarray_like(v, coder.patches) for v in (thresholds, enough)))
        freedom = xp.sum(xp.astype(coder.live, left.dtype), axis=1) - xp.sum(
            xp.astype(support >= 0, left.dtype), axis=1
        )
        # Atoms are nearly alike at the lowest frequencies, where an undamped fit would be wild.
        damping = asarray_like(np.full((frequencies, count, most), 0.03, np.float32), left)
        return _Code(support, coder.fit(support, damping), left / (unit * at_least(freedom, 1.0)))

    def _thresholds(self, band: TubeBand, traces: int, false_alarms: float) -> np.ndarray:
        """In place of equation 32: the squared coherence that noise rarely exceeds, by its traces of freedom.

        The share of noise's energy that lies along one atom has a beta distribution.
        """
        others = np.maximum(np.arange(traces + 1) - 1, 1)
        rate = min(false_alarms / self.atoms, 1.0)
        return betainccinv(band.freedom, band.freedom * others, rate).astype(np.float32)

    def _best_alarms(
        self, dictionary: Array, sample: Array, live: Array, band: TubeBand, rng: np.random.Generator
    ) -> float:
        """The threshold at which patches best predict a sixth of their traces, withheld from them."""
        xp = namespace(sample)
        if not self.coherence:
            return _TRAINING_ALARMS
        count = min(sample.shape[1], 1000)
        sample, live = sample[:, :count, :], live[:count, :]
        withheld = asarray_like(rng.random(live.shape) < 1 / 6, live)
        coder, errors = Coder(dictionary, sample, live & ~withheld), []
        for false_alarms in _ALARM_CHOICES:
            code = self._tsc_omp(coder, band, false_alarms, self.max_atoms)
            misfit = power(sample - _wiener_refit(coder, code, band) @ dictionary)
            errors.append(float(xp.sum(misfit * xp.astype(live & withheld, misfit.dtype))))
        return _ALARM_CHOICES[int(np.argmin(errors))]


def _wiener_refit(coder: Coder, code: _Code, band: TubeBand) -> Array:
    """The coefficients again, each damped by its patch's noise over its own energy spread across the band."""
    xp = namespace(code.tubes)
    noise = asarray_like(band.noise, code.level)[:, None, None] * code.level[:, None]
    powers = power(code.tubes)
    energy = xp.sum(powers, axis=0)
    energy = xp.maximum(energy - xp.sum(noise, axis=0), 0.1 * energy)
    # A little of the tube's own spectrum, for events that are unlike the rest of the window.
    expected = energy * asarray_like(0.9 * band.signal, energy)[:, None, None] + 0.1 * powers
    return coder.spread(code.support, coder.fit(code.support, noise / (expected + 1e-12) + 1e-4))


class KTsvd(TscSac):
    """The baseline of `tsc-sac`: all patches stop at one size of residual.

    With `tolerance=0` they all take `max_atoms` atoms. Without `coherence`, `false_alarms` has no
    effect.
    """

    name: ClassVar[str] = "k-tsvd"

    coherence: bool = False
    tolerance: float = Field(1.2, ge=0)
