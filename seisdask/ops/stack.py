"""A stack of windows of one shape: what a built-in kernel takes, so that one launch on a GPU serves them all."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from seisdask.core.method import Window
from seisdask.ops.arrays import Array, asarray_like, namespace, take, to_numpy, zeros
from seisdask.ops.per_window import counts, energies, maxima, spread


@dataclass(frozen=True, kw_only=True)
class Stack:
    """The fields are those of `Window`. The first axis of each array counts the windows.

    `data` and `live` are on the device, and the rest on the host.
    """

    data: Array
    live: Array
    live_samples: np.ndarray  # Counted once, so that asking costs no wait. `with_live` keeps it true.
    dt_ms: float
    seeds: np.ndarray
    scales: np.ndarray
    starts_ms: np.ndarray
    coords: Sequence[Mapping[str, np.ndarray]]
    fill: bool = False
    band_hz: tuple[float, float] = (0.0, math.inf)
    estimates: Mapping[str, Any] = field(default_factory=dict)
    axes: tuple[str, ...] = ()
    noise: np.ndarray | None = None

    @classmethod
    def of(cls, *windows: Window) -> Self:
        first, live = windows[0], stacked([each.live for each in windows])
        return cls(
            data=stacked([each.data for each in windows]),
            live=live,
            live_samples=counts(live),
            seeds=np.array([each.seed for each in windows]),
            scales=np.array([each.scale for each in windows], float),
            starts_ms=np.array([each.start_ms for each in windows], float),
            coords=[each.coords for each in windows],
            noise=None if first.noise is None else stacked([each.noise for each in windows]),
            **_shared_fields(first),
        )

    def __len__(self) -> int:
        return self.data.shape[0]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one window."""
        return tuple(self.data.shape[1:])

    @property
    def missing(self) -> np.ndarray:
        """The share of each window's samples that are not live."""
        return 1 - self.live_samples / math.prod(self.shape)

    @property
    def is_complete(self) -> bool:
        return bool(self.live_samples.min() == math.prod(self.shape))

    def live_traces(self) -> np.ndarray:
        """One bool a trace, on the host."""
        if self.is_complete:
            return np.ones(self.data.shape[:-1], bool)
        return to_numpy(namespace(self.live).any(self.live, axis=-1))

    def window(self, index: int) -> Window:
        return Window(
            data=self.data[index, ...],
            live=self.live[index, ...],
            seed=int(self.seeds[index]),
            scale=float(self.scales[index]),
            start_ms=float(self.starts_ms[index]),
            coords=self.coords[index],
            noise=None if self.noise is None else self.noise[index],
            **_shared_fields(self),
        )

    def windows(self) -> list[Window]:
        return [self.window(index) for index in range(len(self))]

    def with_live(self, live: Array) -> Self:
        return replace(self, live=live, live_samples=counts(live))

    def only(self, chosen: np.ndarray) -> Self:
        """Some of the windows, by one bool each."""
        if chosen.all():
            return self
        arrays = ("data", "live", "live_samples", "seeds", "scales", "starts_ms", "noise")
        parts: dict[str, Any] = {n: only(each, chosen) for n in arrays if (each := getattr(self, n)) is not None}
        return replace(self, coords=[self.coords[index] for index in np.flatnonzero(chosen).tolist()], **parts)

    def at_unit_rms(self, chosen: np.ndarray | None = None, in_place: bool = False) -> Self:
        """Each window, or each chosen one, over the RMS of its live samples."""
        data, peaks = self.data, np.ones(len(self))
        with np.errstate(over="ignore"):
            energy = to_numpy(energies(data)).astype(float)
        chosen = np.ones(len(self), bool) if chosen is None else chosen
        if (lost := chosen & ~((energy > 1e-12) & (energy < math.inf))).any():  # The squares left float32's range.
            peaks[lost] = np.maximum(to_numpy(maxima(abs(data))), 1e-37)[lost]
            data, in_place = data / spread(peaks, data), True
            energy = to_numpy(energies(data)).astype(float)
        rms = np.sqrt(energy / np.maximum(self.live_samples, 1))
        rms[(rms == 0) | ~chosen] = 1
        if in_place:
            data *= spread(1 / rms, data)
        else:
            data = data * spread(1 / rms, data)
        noise = None if self.noise is None else (self.noise / (peaks * rms)[:, None]).astype(np.float32)
        return replace(self, data=data, scales=self.scales * peaks * rms, noise=noise)


def _shared_fields(source: Window | Stack) -> dict[str, Any]:
    return {name: getattr(source, name) for name in ("dt_ms", "fill", "band_hz", "estimates", "axes")}


def stacked(arrays: Sequence[Array]) -> Array:
    """Arrays of one shape along a new first axis. A single one is not copied."""
    return arrays[0][None, ...] if len(arrays) == 1 else namespace(arrays[0]).stack(list(arrays))


def only(values: Array, chosen: np.ndarray) -> Array:
    """The windows of `values` for which `chosen` is true. A run of them is not copied."""
    indices = np.flatnonzero(chosen)
    if indices.size and indices[-1] - indices[0] < indices.size:
        return values[int(indices[0]) : int(indices[-1]) + 1, ...]
    return take(values, indices, 0)


def merged(whole: Array, chosen: np.ndarray, part: Array) -> Array:
    """The inverse of `only`: `whole`, with `part` in place of its chosen windows. Neither is changed."""
    if chosen.all():
        return part
    return in_order([~chosen, chosen], [only(whole, ~chosen), part])


def padded(chosen: np.ndarray, part: Array) -> Array:
    """`merged` with zeros for the other windows."""
    return part if chosen.all() else merged(zeros((chosen.size, *part.shape[1:]), part), chosen, part)


def among(chosen: np.ndarray, of_those: np.ndarray) -> np.ndarray:
    """A choice from the chosen windows, as one bool for each of all the windows."""
    both = chosen.copy()
    both[chosen] = of_those
    return both


def chosen_from(chosen: np.ndarray, first: Array, others: Array) -> Array:
    """The chosen windows from `first`, and the rest from `others`."""
    if chosen.all() or not chosen.any():
        return first if chosen.all() else others
    return namespace(first).where(asarray_like(chosen.reshape(-1, *[1] * (first.ndim - 1)), first), first, others)


def by_kind(stack: Stack, kinds: Iterable[Hashable], kernel: Callable[[Stack], Array]) -> Array:
    """The kernel's results, from one call for each kind of window, such as those with gaps and those without."""
    numbers: dict[Hashable, int] = {}
    labels = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds])
    groups = [labels == number for number in numbers.values()]
    return in_order(groups, [kernel(stack.only(group)) for group in groups])


def in_order(groups: Sequence[np.ndarray], parts: Sequence[Array]) -> Array:
    """One stack from parts of it. Each group has one bool a window, and says which a part holds."""
    if len(parts) == 1:
        return parts[0]
    joined, places = namespace(parts[0]).concat(list(parts)), np.concatenate([np.flatnonzero(g) for g in groups])
    return joined if np.all(np.diff(places) > 0) else take(joined, np.argsort(places), 0)
