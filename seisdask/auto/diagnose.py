"""What is wrong with a test cube: its random noise, spikes and footprint, from the cube alone."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter

from seisdask.auto.cubes import Cube
from seisdask.auto.quick_signal import shared_signal, smooth_signal
from seisdask.core.method import Window
from seisdask.engine.apply import estimates_of
from seisdask.engine.combination import Member
from seisdask.engine.plan import Plan
from seisdask.methods.tlsm.estimate import Search, find_footprint
from seisdask.methods.tlsm.footprint import Footprint
from seisdask.noise.blocks import can_be_measured, usual_block
from seisdask.noise.floor import noise_level
from seisdask.noise.level import SPARSE, measure_noise
from seisdask.noise.model import NoiseModel
from seisdask.noise.samples import noise_like
from seisdask.ops.arrays import power
from seisdask.ops.stack import Stack

_CLEAN, _ROUGHEST_GEOLOGY = 0.008, 0.06  # Noise, as shares of the data's RMS.
_FEWEST_TRACES = 8
_STEADY_VARIANCE = 500  # Values behind each estimate of the noise's variance.
_SAME_LEVEL = 0.3  # The natural log of a ratio of variances that is put down to chance.
_LEAST_LIKENESS = 2.5  # Unrelated traces give 1.
_SPIKE, _CLEAR_SPIKE = 3.2, 5.0  # In local standard deviations of the noise.
_FEWEST_CLEAR_SPIKES, _LEAST_SPIKE_ENERGY = 2e-5, 0.05  # As shares of the samples, and of the noise.


@dataclass(frozen=True)
class Noise:
    """A cube's random noise."""

    despiked: np.ndarray  # The cube, with a guess at the signal in place of each spike.
    spikes: np.ndarray  # One bool a sample.
    twin: np.ndarray  # Fresh noise of the same kind, without spikes.


@dataclass(frozen=True)
class Diagnosis:
    """What holds for all of a survey's test cubes."""

    related: bool  # Whether neighbouring traces share their signal.
    footprint: Footprint
    model: NoiseModel
    spiky: bool
    dense: bool  # Whether signal fills much of the local f-k spectrum, as layered geology does and a few events do not.
    clean: bool

    @property
    def stripes(self) -> str:
        """The lines that added stripes run along; "other" for footprint of another kind; or "none"."""
        return self.footprint.stripes

    def clean_verdict(self) -> str:
        return "The data are clean: they hold no random noise, spikes or footprint to speak of."

    def verdict(self, cubes: Sequence[Cube], noises: Sequence[Noise]) -> str:
        """The findings in plain words."""
        recorded = sum(np.count_nonzero(cube.patch.live) for cube in cubes)
        findings = [self.model.summary or "random noise"]
        if spikes := sum(np.count_nonzero(noise.spikes) for noise in noises):
            findings.append(f"spikes in {100 * spikes / recorded:.2g}% of the samples")
        if self.stripes == "other":
            findings.append("footprint")
        elif self.stripes != "none":
            findings.append(
                f"footprint along {'inlines and crosslines' if self.stripes == 'both' else self.stripes + 's'}"
            )
        if (missing := 1 - np.mean([cube.patch.live.any(axis=-1).mean() for cube in cubes])) >= 0.01:
            findings.append(f"{missing:.0%} of the traces missing")
        if not self.related:
            findings.append("no likeness between neighbouring traces")
        return f"Found {'; '.join(findings)}."


def diagnose(cubes: Sequence[Cube], footprint: bool, known: NoiseModel | None) -> Diagnosis:
    """`footprint` says whether to look for it. `known` is the `given_noise`."""
    patches = [cube.patch for cube in cubes]
    related = _neighbours_are_related(patches)
    found = find_footprint(patches, Search()) if footprint else Footprint()
    clean = found.stripes == "none" and _clean(patches, related)
    model, guess = known or _noise_model(patches, related), shared_signal if related else smooth_signal
    # On a raw record the first arrivals stand out as spikes do, and `bursts` has taken the real ones.
    spiky = model.ceiling is None and any(_has_spikes(each, guess(each.data, each.live)) for each in patches[:2])
    if spiky:
        patches = [replace(each, data=_despiked(each, related)[0]) for each in patches[:2]]
        model = known or _noise_model(patches, related)
    noise = measure_noise(Stack.of(patches[0]), model) if can_be_measured(patches[0].data.shape) else None
    dense = noise is not None and bool(noise.signal_share[0] > SPARSE)
    if noise is not None and noise.is_shared:  # The floor across all wavenumbers misses that.
        clean = clean and bool(noise.variance.mean() < _ROUGHEST_GEOLOGY**2)
    return Diagnosis(related, found, model, spiky, dense, clean)


def given_noise(plan: Plan) -> NoiseModel | None:
    """That of the plan's region of pure noise, if it has one."""
    return NoiseModel.among(estimates_of(plan)) if plan.options.noise_region else None


def _noise_model(patches: Sequence[Window], related: bool) -> NoiseModel:
    return NoiseModel.among(Member(method="fk").estimate_from(patches)) if related else NoiseModel()


def find_noise(patch: Window, found: Diagnosis, rng: np.random.Generator) -> Noise:
    despiked, spikes = patch.data, np.zeros_like(patch.live)
    if found.spiky:
        despiked, spikes = _despiked(patch, found.related)
    kept = patch.live & ~spikes
    if not (found.related and can_be_measured(patch.data.shape)):
        white = rng.standard_normal(patch.data.shape, np.float32)
        return Noise(despiked, spikes, _white_levels(despiked, patch.live) * white * kept)
    noise = measure_noise(Stack.of(replace(patch, data=despiked)), found.model)
    twin = noise_like(noise, despiked.shape, rng)
    if not noise.is_shared:
        twin = _matched(twin, despiked, kept, patch.live)
    return Noise(despiked, spikes, twin * kept)


def _despiked(patch: Window, related: bool) -> tuple[np.ndarray, np.ndarray]:
    """The cube with a guess at the signal in place of each spike, and where those are."""
    guess, despiked = shared_signal if related else smooth_signal, patch.data
    for _ in range(3):
        spikes = _outliers(patch, signal := guess(despiked, patch.live), _SPIKE)
        despiked = np.where(spikes, signal, patch.data)
    return despiked, spikes


def _matched(twin: np.ndarray, data: np.ndarray, kept: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The model's blocks blur a hot spot of noise and a narrow band, and gaps bias them. So scale the twin, by place
    and by frequency, until a mock-up made with it leaves the same residual as the cube does."""
    signal = shared_signal(data, live)
    mock = (signal + twin * kept) * live
    residuals = (data - signal) * kept, (mock - shared_signal(mock, live)) * kept
    side = (_STEADY_VARIANCE / 24 / max(live.mean(), 0.05)) ** (1 / (twin.ndim - 1))
    wanted, found = (uniform_filter(each**2, [*[round(side) | 1] * (twin.ndim - 1), 25]) for each in residuals)
    logs = np.log(np.clip(wanted / np.maximum(found, 1e-20), 1 / 4, 8))
    by_place = np.exp(0.5 * logs * np.maximum(1 - _SAME_LEVEL**2 / (logs**2 + 1e-12), 0))

    pooled = math.ceil(_STEADY_VARIANCE / max(int(live.any(axis=-1).sum()), 1)) | 1
    wanted, found = (uniform_filter(_spectrum(each), pooled) for each in (residuals[0], residuals[1] * by_place))
    by_frequency = np.sqrt(np.clip(wanted / (found + 1e-30), 0.01, 2)).astype(np.float32)
    return scipy.fft.irfft(scipy.fft.rfft(twin * by_place) * by_frequency, twin.shape[-1])


def _spectrum(values: np.ndarray) -> np.ndarray:
    return power(scipy.fft.rfft(values.reshape(-1, values.shape[-1]))).mean(axis=0, dtype=np.float64)


def _neighbours_are_related(patches: Sequence[Window]) -> bool:
    """Whether traces one or two apart are more alike, after a phase shift, than chance would make them."""
    for patch in patches:
        if np.count_nonzero(patch.live.any(axis=-1)) < _FEWEST_TRACES:
            continue
        spectra = scipy.fft.rfft(patch.data)
        for axis in range(spectra.ndim - 1):
            lines = np.moveaxis(spectra, axis, 0)
            for lag in (1, 2):
                products = (lines[lag:] * lines[:-lag].conj()).reshape(-1, spectra.shape[-1])
                by_chance = np.sum(power(products), axis=0, dtype=np.float64)
                weights = np.sqrt(by_chance)
                likeness = power(products.sum(axis=0)) / (by_chance + 1e-30)
                if weights @ likeness > _LEAST_LIKENESS * weights.sum():
                    return True
    return False


def _clean(patches: Sequence[Window], related: bool) -> bool:
    def overall(levels: Iterable[float]) -> float:
        return math.sqrt(np.average(np.square(list(levels)), weights=[patch.scale**2 for patch in patches]))

    floor = overall(_noise_floor(patch, related) for patch in patches)
    # Faults and gaps raise the floor too, but unlike noise they leave much of a cube quiet.
    return floor < _CLEAN or (related and floor < _ROUGHEST_GEOLOGY and overall(map(_quiet_level, patches)) < _CLEAN)


def _quiet_level(patch: Window) -> float:
    """The RMS of what neighbouring traces do not share, in the quietest quarter of a cube."""
    residual = (patch.data - shared_signal(patch.data, patch.live)) * patch.live
    local = uniform_filter(residual**2, 7) / _local_share(patch.live, [7] * residual.ndim)
    return math.sqrt(max(np.quantile(local[patch.live], 0.25), 0))


def _noise_floor(patch: Window, related: bool) -> float:
    """A quick RMS of the random noise and spikes."""
    if related:
        return noise_level(patch.data, patch.live)
    return math.sqrt(energy(_white_levels(patch.data, patch.live) * patch.live) / np.count_nonzero(patch.live))


def footprint_remover() -> Member:
    """Takes out footprint of every kind, and nothing else."""
    return Member(method="tlsm", settings={"random_noise": False})


def energy(values: np.ndarray) -> float:
    return float(np.sum(values * values, dtype=np.float64))


def _local_share(live: np.ndarray, block: Sequence[int]) -> np.ndarray:
    return np.maximum(uniform_filter(live.astype(np.float32), block), 0.02)


def _white_levels(data: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Each trace's noise, taken to be white, from the frequencies that hold no signal."""
    traces = zip(data.reshape(-1, data.shape[-1]), live.reshape(-1, data.shape[-1]), strict=True)
    levels = [noise_level(trace, recorded) if recorded.any() else 0.0 for trace, recorded in traces]
    return np.array(levels, np.float32).reshape(*data.shape[:-1], 1)


def _has_spikes(patch: Window, signal: np.ndarray) -> bool:
    clear, residual = _outliers(patch, signal, _CLEAR_SPIKE), (patch.data - signal) * patch.live
    common = np.count_nonzero(clear) > _FEWEST_CLEAR_SPIKES * np.count_nonzero(patch.live)
    return bool(common and energy(residual[clear]) > _LEAST_SPIKE_ENERGY * energy(residual))


def _outliers(patch: Window, signal: np.ndarray, deviations: float) -> np.ndarray:
    """Samples this far from the signal. Residuals below the signal's RMS are faults as often as spikes."""
    size = np.abs(patch.data - signal) * patch.live
    box = [side // 2 + 1 for side in usual_block(size.shape)]
    share = _local_share(patch.live, box)
    deviation = np.full_like(size, np.inf)
    for _ in range(3):
        deviation = 1.26 * uniform_filter(np.minimum(size, 2.5 * deviation), box) / share
    return size > np.maximum(deviations * deviation, math.sqrt(np.mean(signal[patch.live] ** 2)))
