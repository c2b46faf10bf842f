"""A result's error, estimated without clean data.

With y the data less its spikes and footprint, n its random noise, and f a method (Stein's unbiased risk):

    error = |f - y|^2 + 2 cov(f, n) - |n|^2

The middle term is the noise that f lets through, and is zero on traces that were withheld. It is measured by
perturbing the data with a little fresh noise of the survey's own kind. f is the result on the perturbed
data, which keeps the sum true even where the perturbation flips one of a method's decisions. The result without the
perturbation only steadies the covariance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.fft

from seisdask.auto.cubes import Cube, part_of
from seisdask.auto.diagnose import Diagnosis, Noise, energy, find_noise
from seisdask.auto.footprint import footprint_in
from seisdask.core.method import Window
from seisdask.core.region import Region
from seisdask.engine.combination import Member
from seisdask.engine.withheld import withheld_like_gaps
from seisdask.noise.model import NoiseModel

_PERTURBATION = 0.3  # Of the noise's own RMS: large enough to step over a method's hard decisions.
_WITHHELD = 0.15  # Of the live traces, where the gaps' own pattern cannot be copied.
# The gaps' share of the score. The test cubes may show too few; and withheld traces are too few to carry more.
_GAP_SHARES = (0.05, 0.5)
_SEED = 0x5E15DA5C  # Not a usual one: the noise of a synthetic survey must not come back as the perturbation.

# A method's results: on each cube as it is, and then on each cube with its perturbation.
Results = Sequence[np.ndarray]


@dataclass(frozen=True)
class _Evidence:
    plain: Window
    perturbed: Window
    target: np.ndarray  # y
    twin: np.ndarray  # What the perturbation added to y, at the noise's own strength.
    weights: np.ndarray  # How much each sample counts.


@dataclass(frozen=True)
class Scorer:
    """Scores results on the same test cubes, so that they can be ranked and blended."""

    cubes: Sequence[_Evidence]
    model: NoiseModel
    band_hz: tuple[float, float] | None = None  # The only frequencies that count.
    doubt: float = 0.02  # How well |n|^2 is known, as a share of it.
    correction: float = 1.0  # The factor on the noise's variance.

    @classmethod
    def of(cls, cubes: Sequence[Cube], found: Diagnosis, gaps_only: bool = False) -> tuple[Self, list[Noise]]:
        """With `gaps_only`, only the filled traces count."""
        rng, stripes = np.random.default_rng(_SEED), found.stripes
        noises = [find_noise(cube.patch, found, rng) for cube in cubes]
        evidence = []
        for cube, noise in zip(cubes, noises, strict=True):
            patch, target, twin = cube.patch, noise.despiked, noise.twin
            if stripes != "none":
                target, moved = (
                    y - footprint_in(y, patch.live, found.footprint) for y in (target, target + _PERTURBATION * twin)
                )
                twin = (moved - target) / _PERTURBATION
            given, weights = _withhold(cube, gaps_only, rng)
            plain, perturbed = (
                replace(patch, data=y * given, live=given)
                for y in (patch.data, patch.data + _PERTURBATION * noise.twin)
            )
            weights *= (patch.scale / cubes[0].patch.scale) ** 2
            evidence.append(_Evidence(plain, perturbed, target, twin, weights))
        return cls(evidence, found.model), noises

    @property
    def inputs(self) -> list[Window]:
        """What a method must run on."""
        return [*(cube.plain for cube in self.cubes), *(cube.perturbed for cube in self.cubes)]

    def after(self, member: Member) -> Self:
        """The scorer of methods that follow this one, which fills nothing, in a chain."""
        estimates = member.estimate_from([cube.plain for cube in self.cubes])

        def changed(patch: Window) -> Window:
            return replace(patch, data=member.run(replace(patch, fill=False), estimates))

        return replace(
            self, cubes=[replace(c, plain=changed(c.plain), perturbed=changed(c.perturbed)) for c in self.cubes]
        )

    def part(self, region: Region) -> Self:
        """The scorer of a region of the first cube."""
        cube = self.cubes[0]
        plain, perturbed = (part_of(patch, region) for patch in (cube.plain, cube.perturbed))
        return replace(
            self, cubes=[_Evidence(plain, perturbed, cube.target[region], cube.twin[region], cube.weights[region])]
        )

    def calibrated(self, best: Results) -> Self:
        """With |n|^2 corrected from a good result, whose error is about the size of its response to fresh noise."""
        count, noise = len(self.cubes), self._energy_of("twin")
        if not noise:
            return self
        moved = sum(
            energy(self._in_band(best[k + count] - best[k]) * np.sqrt(c.weights)) for k, c in enumerate(self.cubes)
        )
        response, error = moved / _PERTURBATION**2 / noise, self.errors([best])[0, 0] / noise
        # Gaps make |n|^2 come out low.
        most = 1.1 + 0.5 * (1 - np.mean([cube.plain.live.mean() for cube in self.cubes]))
        correction = np.clip(self.correction + error - np.clip(error, 0.4 * response, 1.5 * response), 0.9, most)
        return replace(self, correction=float(correction), doubt=min(self.doubt, 0.4 * response))

    def score(self, results: Results) -> float:
        """The estimated SNR in dB."""
        return self.decibels(float(self.errors([results])[0, 0]))

    def errors(self, candidates: Sequence[Results]) -> np.ndarray:
        """The matrix E for which a blend with weights w, that sum to 1, has the error `w @ E @ w`."""
        total = np.zeros((len(candidates), len(candidates)))
        for k, cube in enumerate(self.cubes):
            root = np.sqrt(cube.weights, dtype=np.float64)
            perturbed = [results[k + len(self.cubes)] for results in candidates]
            misfits = np.stack([(root * self._in_band(result - cube.target)).ravel() for result in perturbed])
            twin = (root * root * self._in_band(cube.twin) * cube.plain.live).ravel()
            passed = np.array([twin @ (r[k + len(self.cubes)] - r[k]).ravel() / _PERTURBATION for r in candidates])
            total += misfits @ misfits.T + self.correction * (passed + passed[:, None])
        return total - self.correction * self._energy_of("twin")

    def scatter(self, results: Results, others: Results) -> float:
        """The standard error of the difference between two results' errors. Traces are its independent draws."""
        total = 0.0
        for k, cube in enumerate(self.cubes):
            apart = self._in_band(results[k] - others[k])
            total += 4 * energy(np.sum(cube.weights * apart * cube.twin, axis=-1))
        return math.sqrt(total)

    def decibels(self, error: float) -> float:
        noise, data = self._energy_of("twin"), self._energy_of("target")
        doubt = self.doubt * noise + 1e-10 * data + 1e-30
        return 10 * math.log10(_positive(data - noise, doubt) / _positive(error, doubt))

    def _in_band(self, traces: np.ndarray) -> np.ndarray:
        if self.band_hz is None:
            return traces
        hertz = scipy.fft.rfftfreq(traces.shape[-1], self.cubes[0].plain.dt_ms / 1000)
        inside = (hertz >= self.band_hz[0] - hertz[1] / 2) & (hertz <= self.band_hz[1] + hertz[1] / 2)
        return scipy.fft.irfft(scipy.fft.rfft(traces) * inside, traces.shape[-1])

    def _energy_of(self, name: str) -> float:
        return sum(energy(self._in_band(getattr(cube, name)) * np.sqrt(cube.weights)) for cube in self.cubes)


def _positive(estimate: float, doubt: float) -> float:
    """An energy near zero may be estimated below it. This lifts such estimates, and keeps their order."""
    larger = (abs(estimate) + math.hypot(estimate, doubt)) / 2
    return larger if estimate >= 0 else doubt**2 / (4 * larger)


def _withhold(cube: Cube, gaps_only: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The samples that a method is given, and each sample's weight. Withheld traces stand for the gaps."""
    live = cube.patch.live
    weights = (live & cube.counted).astype(np.float32)
    traces = np.flatnonzero(weights.any(axis=-1))
    if not cube.patch.fill or traces.size < 2:
        return live, weights
    recorded = live.any(axis=-1)
    withheld = withheld_like_gaps(recorded, cube.counted.any(axis=-1) & ~recorded)[1][..., None]
    if withheld.shape[:-1] != recorded.shape or not 0 < (weights * withheld).sum() < weights.sum():
        withheld = np.zeros((*recorded.shape, 1), bool)
        withheld.flat[rng.choice(traces, math.ceil(_WITHHELD * traces.size), replace=False)] = True
    gaps = 1.0 if gaps_only else np.clip(1 - weights.sum() / np.count_nonzero(cube.counted), *_GAP_SHARES)
    share = (weights * withheld).sum() / weights.sum()
    return live & ~withheld, weights * np.where(withheld, gaps / share, (1 - gaps) / (1 - share)).astype(np.float32)
