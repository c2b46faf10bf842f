"""Finding a survey's footprint from a few of its windows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisdask.core.method import Window
from seisdask.methods.tlsm.footprint import Footprint, IrregularStripes, Kind, Lines, RegularStripes
from seisdask.methods.tlsm.gain_and_delay import gain_and_delay_maps
from seisdask.methods.tlsm.irregular import jitter_of, line_profile
from seisdask.methods.tlsm.outline import Outline
from seisdask.methods.tlsm.patterns import ACROSS, without_patterns
from seisdask.methods.tlsm.regular import Peak, find_peaks, map_spectrum, slice_spectra
from seisdask.methods.tlsm.sinusoids import Sinusoids
from seisdask.methods.tlsm.stripes import FEWEST_LINES, stripe_direction
from seisdask.ops.arrays import span, to_numpy, total_energy
from seisdask.ops.gaps import fill_from_neighbours

_MOST_SAMPLES = 3_200_000  # Searched for patterns. More cost time, and footprint is alike all over a survey.
_LONG_AXIS, _ENOUGH_LINES = 192, 128  # A longer axis is searched over only so many lines, which saves time.
_MOST_REGULAR = 16
_LONGEST_PERIOD_BINS = 24.0  # Broader stripes are as often folds or dunes, unless the user gives their period.
# A peak's power over its shoulders'. Surveys without footprint reach about 3. Where the user says where to look,
# there are far fewer chances for a false one.
_LEAST_CONTRAST, _LEAST_EXPECTED_CONTRAST = 3.7, 2.0
# With up to 8 cycles across a window, and from 20 on: geology can repeat a few times, but seldom many.
_LEAST_STEADY_SHARE = {"gain": (0.83, 0.5), "delay": (0.83, 0.5), "added": (0.53, 0.5)}
_AZIMUTH_TOLERANCE_DEG, _PERIOD_TOLERANCE = 5.0, 0.08
# Weaker footprint is left alone: as a log gain, in samples, and as a share of the RMS amplitude.
_FAINTEST = {"gain": 0.03, "delay": 0.05, "added": 0.015}
_FAINTEST_JITTER = {"gain": 0.035, "delay": 0.06}
_LEAST_CORRELATION = 0.5  # Of jitter between gates.
_FEWEST_JITTER_LINES = 16


@dataclass(frozen=True)
class Search:
    """Where to look, from the settings of `Tlsm`."""

    stripes: str = "auto"
    azimuth_deg: float | None = None
    period_bins: float | None = None

    def allows_lines(self, lines: str | None) -> bool:
        return self.stripes == "auto" or (self.stripes != "none" and lines == "trace") or lines in self._lines()

    def allows(self, peak: Peak) -> bool:
        stripes, on_a_line = RegularStripes.of(peak.wavenumber, ()), peak.wavenumber.size == 1
        if self.azimuth_deg is None and self.period_bins is None:
            allowed = self.allows_lines("trace" if on_a_line else stripes.grid_lines)
            return allowed and peak.contrast > _LEAST_CONTRAST and stripes.period_bins <= _LONGEST_PERIOD_BINS
        turn_deg = 0.0 if self.azimuth_deg is None or on_a_line else stripes.azimuth_deg - self.azimuth_deg
        if abs((turn_deg + 90) % 180 - 90) > _AZIMUTH_TOLERANCE_DEG:
            return False
        if self.period_bins is None:
            return peak.contrast > 1.5 * _LEAST_EXPECTED_CONTRAST and stripes.period_bins <= _LONGEST_PERIOD_BINS
        harmonic = self.period_bins / stripes.period_bins
        return abs(harmonic / max(round(harmonic), 1) - 1) < _PERIOD_TOLERANCE

    def _lines(self) -> tuple[str, ...]:
        return ("inline", "crossline") if self.stripes == "both" else (self.stripes,)


@dataclass(frozen=True)
class _Sample:
    """A window on the host, with its gaps filled."""

    data: np.ndarray
    live: np.ndarray

    @cached_property
    def traces(self) -> np.ndarray:
        return np.ones(self.live.shape[:-1], bool) if self.live.all() else np.asarray(self.live.any(axis=-1))

    def sinusoids(self, wavenumber: np.ndarray) -> Sinusoids:
        return Sinusoids(Outline(self.data[None], self.traces[None]), wavenumber)

    def without(self, regular: Sequence[RegularStripes], irregular: Sequence[IrregularStripes] = ()) -> "_Sample":
        return _Sample(without_patterns(self.data, self.traces, regular, irregular), self.live)


def find_footprint(windows: Sequence[Window], search: Search) -> Footprint:
    samples = _usable(windows) if search != Search("none") else []
    regular: list[RegularStripes] = []
    irregular: list[IrregularStripes] = []
    if samples:
        regular, irregular = _patterns(
            samples[:: math.ceil(len(samples) * samples[0].data.size / _MOST_SAMPLES)], search
        )
    if search.period_bins is not None and not regular:
        lines = [0.0] if search.stripes == "inline" else [90.0] if search.stripes == "crossline" else [0.0, 90.0]
        azimuths = lines[: samples[0].data.ndim - 1] if samples else []
        regular = [
            RegularStripes(azimuth_deg=azimuth, period_bins=search.period_bins, kinds=("gain", "delay", "added"))
            for azimuth in (azimuths if search.azimuth_deg is None else [search.azimuth_deg])
        ]
    stripes = search.stripes
    if stripes == "auto":
        scaling = [each for each in regular if each.kinds != ("added",)]
        rest = (sample.without(scaling, irregular) for sample in samples)
        stripes = stripe_direction((sample.data * sample.live, sample.live) for sample in rest)
    if stripes == "none" and (regular or irregular):
        stripes = "other"
    return Footprint(stripes=stripes, regular=tuple(regular), irregular=tuple(irregular))


def _usable(windows: Sequence[Window]) -> list[_Sample]:
    """The windows that are large enough and of the usual shape, from shallow to deep."""
    large = [w for w in windows if w.data.ndim in (2, 3) and min(w.data.shape) >= FEWEST_LINES]
    shapes = Counter(tuple(window.data.shape) for window in large).most_common(1)
    usual = sorted((w for w in large if tuple(w.data.shape) == shapes[0][0]), key=lambda window: window.start_ms)
    pairs = [_cropped(to_numpy(window.data), to_numpy(window.live)) for window in usual]
    return [_Sample(fill_from_neighbours(data, live), live) for data, live in pairs if live.any()]


def _cropped(data: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A cube's fullest run of lines along each axis that is longer than the search needs."""
    for axis in range(2 * (data.ndim == 3)):
        if data.shape[axis] > _LONG_AXIS:
            counts = np.convolve(live.any(axis=-1).sum(axis=1 - axis), np.ones(_ENOUGH_LINES, int), "valid")
            run = span(axis, start := int(counts.argmax()), start + _ENOUGH_LINES)
            data, live = np.ascontiguousarray(data[run]), live[run]
    return data, live


def _patterns(samples: list[_Sample], search: Search) -> tuple[list[RegularStripes], list[IrregularStripes]]:
    space = np.array(samples[0].data.shape[:-1])
    found: list[tuple[np.ndarray, list[Kind]]] = []

    def note_peaks(kind: Kind, peaks: list[Peak], maps: list[np.ndarray]) -> None:
        for peak in peaks:
            if peak.amplitude < _FAINTEST[kind] or not search.allows(peak):
                continue
            least = np.interp(np.linalg.norm(peak.wavenumber * space), (8, 20), _LEAST_STEADY_SHARE[kind])
            steady = samples[peak.window].sinusoids(peak.wavenumber).steady_share(maps[peak.window][None])[0]
            if steady < least and search.period_bins is None:
                continue
            same = [kinds for wavenumber, kinds in found if _same_stripes(wavenumber, peak.wavenumber, space)]
            if same and kind not in same[0]:
                same[0].insert(0, kind)
            elif not same and len(found) < _MOST_REGULAR:
                found.append((peak.wavenumber, [kind]))

    def noted() -> list[RegularStripes]:
        return [RegularStripes.of(wavenumber, tuple(kinds)) for wavenumber, kinds in found]

    # Added stripes go first, since they would show in the maps too.
    spectra = zip(*(slice_spectra(sample.data) for sample in samples), strict=True)
    in_all, upright = (find_peaks(each, _LEAST_EXPECTED_CONTRAST) for each in spectra)
    # Where a dip aliases it is upright, but among all the power it makes no peak.
    added = [peak for peak in upright if any(_same_stripes(peak.wavenumber, p.wavenumber, space) for p in in_all)]
    note_peaks("added", added, [sample.data for sample in samples])
    rest = [sample.without(noted()) for sample in samples]
    maps = [_maps(sample.data) for sample in rest]
    for kind in ("delay", "gain"):
        of_kind = [each[kind] for each in maps]
        note_peaks(kind, find_peaks([map_spectrum(each) for each in of_kind], _LEAST_EXPECTED_CONTRAST), of_kind)
    regular = _without_needless_added(noted(), samples)
    if any(each.kinds != ("added",) for each in regular):
        rest = [sample.without(regular) for sample in samples]
        maps = [_maps(sample.data) for sample in rest]
    lines: tuple[Lines, ...] = ("trace",) if space.size == 1 else ("inline", "crossline")
    jitters = [_jitter(rest, maps, each) for each in lines if search.allows_lines(each)]
    return regular, [each for each in jitters if each.kinds]


def _maps(data: np.ndarray) -> dict[str, np.ndarray]:
    return {kind: maps[0] for kind, maps in gain_and_delay_maps(data[None]).items()}


def _same_stripes(first: np.ndarray, second: np.ndarray, space: np.ndarray) -> bool:
    """Whether two wavenumbers, or one and the other's twin or alias, are within a cycle across the window."""
    return any(np.linalg.norm(((first + sign * second + 0.5) % 1 - 0.5) * space) < 1.5 for sign in (-1, 1))


def _without_needless_added(regular: list[RegularStripes], samples: list[_Sample]) -> list[RegularStripes]:
    """On flat events, gain and delay look like added stripes. Those that go with the gain and delay are dropped."""
    if all(each.kinds[-1] != "added" for each in regular) or all(each.kinds == ("added",) for each in regular):
        return regular
    scaling = [each.model_copy(update={"kinds": tuple(k for k in each.kinds if k != "added")}) for each in regular]
    rest = [sample.without(scaling) for sample in samples]

    def added_energy(stripes: RegularStripes, among: list[_Sample]) -> float:
        return sum(total_energy(s.sinusoids(stripes.wavenumber(s.traces.ndim)).fit(s.data[None])[0]) for s in among)

    kept = [
        each if "added" in each.kinds and added_energy(each, rest) > 0.25 * added_energy(each, samples) else scaled
        for each, scaled in zip(regular, scaling, strict=True)
    ]
    return [each for each in kept if each.kinds]


def _jitter(samples: list[_Sample], maps: list[dict[str, np.ndarray]], lines: Lines) -> IrregularStripes:
    """The kinds of footprint, if any, that differ at random from one of these lines to the next."""
    across = ACROSS[lines]

    def shows(kind: str, maps: list[dict[str, np.ndarray]]) -> bool:
        votes = []
        for sample, each in zip(samples, maps, strict=True):
            recorded = np.moveaxis(sample.traces, across, 0).reshape(sample.traces.shape[across], -1).any(axis=1)
            if (count := np.count_nonzero(recorded)) >= _FEWEST_JITTER_LINES:
                profile = line_profile(each[kind][None], sample.traces[None].astype(np.float32), across)
                rms, correlation = jitter_of(profile[0, recorded])
                votes.append(rms > _FAINTEST_JITTER[kind] and correlation > max(_LEAST_CORRELATION, 3.5 / count**0.5))
        return bool(votes) and np.mean(votes).item() >= 0.25

    found = IrregularStripes(lines=lines, kinds=tuple(kind for kind in ("gain", "delay") if shows(kind, maps)))
    if not found.kinds or lines == "trace":
        return found

    # Added stripes show in the maps too. Unlike gain and delay, they go with each line's mean trace, and
    # correcting the gain and delay leaves most of them.
    def roughness(among: list[_Sample]) -> float:
        return sum(total_energy(np.diff(sample.data.mean(axis=1 - across), 2, axis=0)) for sample in among)

    if roughness([sample.without([], [found]) for sample in samples]) < 0.25 * roughness(samples):
        return found
    varying = [_maps(sample.data - sample.data.mean(axis=1 - across, keepdims=True)) for sample in samples]
    return IrregularStripes(lines=lines, kinds=tuple(kind for kind in found.kinds if shows(kind, varying)))
