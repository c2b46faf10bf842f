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
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.special import betainccinv

from seisdask.core.method import Window
from seisdask.methods.tsc_sac.dictionary import TubeBand, find_tube_band, first_atoms, update_atoms
from seisdask.methods.tsc_sac.patches import Patches, PatchStack
from seisdask.methods.tsc_sac.pursuit import Prior, Pursuit, coder_for
from seisdask.noise.denoiser import Denoiser
from seisdask.ops.arrays import Array, asarray_like, namespace, take, to_numpy
from seisdask.ops.extents import whole_or_usual

_SIDES = {1: 16, 2: 7, 3: 4}  # Traces along a patch's side, by the number of space axes.
_TRAINING = (1500, 6000)  # The fewest and the most patches to learn from.
_TRAINING_ATOMS, _TRAINING_ALARMS = 3, 0.01  # Strict while learning, so that atoms do not learn noise.
_ALARM_CHOICES = (0.01, 0.1, 1.0, 4.0)
_BAND_PATCHES, _JUDGES, _ALARM_PATCHES = 3000, 800, 1000  # Those that choose the band, first atoms and threshold.
_FEWEST_USERS = 4
_STEP = 2  # Traces between one patch and the next.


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

    def apply(self, window: Window) -> Array | None:
        xp = namespace(window.data)
        *space, samples = window.data.shape
        sides = tuple(min(self.patch_traces or _SIDES[len(space)], (n + 1) // 2) for n in space)
        if math.prod(sides) < 4 or samples < 8:
            return None
        rng = np.random.default_rng(window.seed)
        patches = Patches(window.data, window.live, sides, min(self.patch_samples, samples // 2 * 2))
        sample, frames = patches.sample(int(np.clip(patches.draws / 12, *_TRAINING)), rng)
        if len(sample) < 2 * math.prod(sides):
            return None
        few = sample.first(_BAND_PATCHES)
        band = find_tube_band(few, min(len(few), patches.draws / 3))
        if band is None:
            return xp.zeros_like(window.data)
        sample = sample.in_band(band.bins, band.gains)
        # Equation 8. A frame that reaches past the window's end holds that much less noise.
        enough = self.tolerance**2 * band.unit

        dictionary = self._learn(sample, frames, sides, band, enough)
        false_alarms = self.false_alarms or self._best_alarms(dictionary, sample, band, enough, rng)
        coherence = self._coherence(band, math.prod(sides), false_alarms)

        def clean(block: PatchStack, taper: np.ndarray) -> tuple[Array, np.ndarray]:
            coder = coder_for(dictionary, block)
            pursuit = coder.pursue(self.max_atoms, coherence, enough * block.inside)  # Algorithm 2, equations 13 to 15.
            prior = _prior(pursuit, band)
            tubes = coder.fit(pursuit, prior)  # Equation 16, then Wiener's fit.
            # A patch that fits badly counts for less where it overlaps others.
            weights = np.maximum(prior.levels[:, None], 0.3) ** -0.5 * taper
            return coder.overlap_add(pursuit.support, tubes, weights), weights

        return patches.blend(clean, band.bins, band.gains, _STEP)

    def _learn(
        self, sample: PatchStack, frames: np.ndarray, sides: tuple[int, ...], band: TubeBand, enough: float
    ) -> Array:
        """Algorithm 1."""
        chance = 0.8 * float(self._thresholds(band, math.prod(sides), 0.1)[-1])
        dictionary = first_atoms(sample.first(_JUDGES).values(), frames[:_JUDGES], sides, self.atoms, chance)
        noise, users = asarray_like(band.noise, dictionary), np.full(dictionary.shape[1], _FEWEST_USERS)
        coherence = self._coherence(band, math.prod(sides), _TRAINING_ALARMS)
        for remaining in reversed(range(self.iterations)):
            # Early passes find the atoms' rough shapes, for which a part of the sample is enough.
            part = sample.first(max(len(sample) >> remaining, _TRAINING[0]))
            coder = coder_for(dictionary, part)
            pursuit = coder.pursue(min(self.max_atoms, _TRAINING_ATOMS), coherence, enough * part.inside)  # Line 4.
            weights = 1 / np.maximum(pursuit.variances() / band.unit, 0.5)
            products, targets = coder.moments(pursuit.support, coder.fit(pursuit), weights)
            dictionary = update_atoms(dictionary, products, targets, noise, sides)  # Lines 6 to 12.
            users = np.bincount(to_numpy(pursuit.support).ravel() + 1, minlength=users.size + 1)[1:]
        used = np.flatnonzero(users >= min(_FEWEST_USERS, users.max()))
        return take(dictionary, used, axis=1)

    def _coherence(self, band: TubeBand, traces: int, false_alarms: float) -> np.ndarray:
        """The coherence at which a patch stops, by its traces of freedom."""
        thresholds = self._thresholds(band, traces, false_alarms) * self.coherence
        thresholds[:2] = 2  # One trace is always left to show the noise.
        return thresholds

    def _thresholds(self, band: TubeBand, traces: int, false_alarms: float) -> np.ndarray:
        """In place of equation 32: the squared coherence that noise rarely exceeds, by its traces of freedom.

        The share of noise's energy that lies along one atom has a beta distribution.
        """
        others = np.maximum(np.arange(traces + 1) - 1, 1)
        rate = min(false_alarms / self.atoms, 1.0)
        return betainccinv(band.freedom, band.freedom * others, rate).astype(np.float32)

    def _best_alarms(
        self, dictionary: Array, sample: PatchStack, band: TubeBand, enough: float, rng: np.random.Generator
    ) -> float:
        """The threshold at which patches best predict a sixth of their traces, withheld from them."""
        if not self.coherence:
            return _TRAINING_ALARMS
        sample = sample.first(_ALARM_PATCHES)
        withheld = sample.live & (rng.random(sample.live.shape) < 1 / 6)
        coder = coder_for(dictionary, replace(sample, live=sample.live & ~withheld))
        coherence = {choice: self._coherence(band, withheld.shape[1], choice) for choice in _ALARM_CHOICES}
        loosest = coder.pursue(self.max_atoms, coherence[max(coherence)], enough * sample.inside)

        def error(choice: float) -> float:
            pursuit = loosest.stricter(coherence[choice])
            return coder.misfit(pursuit.support, coder.fit(pursuit, _prior(pursuit, band)), withheld)

        return min(_ALARM_CHOICES, key=error)


def _prior(pursuit: Pursuit, band: TubeBand) -> Prior:
    """The band's spectra, with each patch's noise at the level of its own residual."""
    return Prior(band.noise, band.signal, pursuit.variances() / band.unit)


class KTsvd(TscSac):
    """The baseline of `tsc-sac`: all patches stop at one size of residual.

    With `tolerance=0` they all take `max_atoms` atoms. Without `coherence`, `false_alarms` has no
    effect.
    """

    name: ClassVar[str] = "k-tsvd"

    coherence: bool = False
    tolerance: float = Field(1.2, ge=0, le=100)
