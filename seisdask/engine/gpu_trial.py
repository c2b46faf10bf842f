"""A method on made-up windows, on the CPU and on a GPU: whether the two agree, and whether the GPU gains."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method, Window
from seisdask.engine import devices
from seisdask.noise.guard import guarded
from seisdask.ops.arrays import take, to_numpy
from seisdask.ops.per_window import energies
from seisdask.ops.stack import Stack

# A result's energy over that of its difference from the CPU's. Rounding leaves 35 dB or more, even where it
# changes which atoms a pursuit takes. A gain that is wrong by a tenth leaves 20.
LEAST_AGREEMENT_DB = 25.0
# Rounding can also flip a rank in the odd window, so the one that agrees least is let off. A fault spoils more.
_WINDOWS = 4
_TINY_SIDES, _TINY_SAMPLES = {1: 64, 2: 32, 3: 12}, 96
_LEAST_GAIN = 1.3  # Transfers, and the cores that feed a GPU, are not in the timing.
_WORTH_STARTING_SECONDS = 20.0  # A job that the CPUs finish sooner would be done before the GPU's kernels had compiled.
_known: dict[tuple[Any, ...], float] = {}


@dataclass(frozen=True)
class Trial:
    """Each figure is found once in a process."""

    method: Method
    shape: tuple[int, ...]  # Of a window.
    dt_ms: float = 4.0
    fill: bool = False

    def agreement_db(self) -> float:
        return self._once(self._tiny()._compare)

    def require_agreement(self) -> None:
        """Only for the built-in kernels: a user's may draw other random numbers on each device."""
        if not type(self.method).__module__.startswith("seisdask.methods.") or self.method.library != "any":
            return
        if self._is_taken and not (found := self.agreement_db()) >= LEAST_AGREEMENT_DB:
            raise SeisdaskError(
                f"On a test case, {self.method._label()} gives another result on this worker's GPU than on its CPU: "
                f"they agree to {found:.0f} dB, and must to {LEAST_AGREEMENT_DB:.0f}. Run `seisdask doctor` there, "
                "or use device 'cpu'."
            )

    def cpu_seconds(self) -> float:
        """For one window, on one core."""
        return self._once(self._seconds, "cpu", 2**62)

    def gpu_seconds(self, most_windows: int) -> float:
        """For one window, in a stack of this many if the device takes them."""
        return self._once(self._seconds, "cuda", most_windows)

    def gains(self, windows: int, windows_a_tile: int, cores: int, gpus: int) -> bool:
        """Whether these GPUs would finish a job of so many windows sooner than these cores."""
        if not self._is_taken:
            return False
        try:
            on_cpus = self.cpu_seconds() / cores
        except Exception:  # A user's method may need the survey's coordinates. A real fault shows again in the job.
            return False
        if windows * on_cpus < _WORTH_STARTING_SECONDS:
            return False
        # A small stack first, since a full one could take minutes where the kernel does not suit a GPU.
        if self.gpu_seconds(_WINDOWS) > 20 * self.cpu_seconds():
            return False
        return _LEAST_GAIN * self.gpu_seconds(min(windows_a_tile, math.ceil(30 / self.cpu_seconds()))) / gpus < on_cpus

    @property
    def _is_taken(self) -> bool:
        return len(self.shape) - 1 >= self.method.space_axes[0]

    def _once(self, find: Callable[..., float], *arguments: Any) -> float:
        key = (type(self.method), repr(self), find.__name__, *arguments)
        with devices.gpu_turn:
            if key not in _known:
                _known[key] = find(*arguments)
            return _known[key]

    def _tiny(self) -> "Trial":
        side = _TINY_SIDES.get(len(self.shape) - 1, 8)
        return replace(self, shape=(*(min(n, side) for n in self.shape[:-1]), min(self.shape[-1], _TINY_SAMPLES)))

    def _compare(self) -> float:
        results = []
        for device in ("cpu", "cuda"):
            with devices.backend_for(self.method, device) as backend:
                results.append(to_numpy(guarded(self.method, self._on(backend, _WINDOWS)).signal).astype(float))
        if not np.isfinite(results).all():
            return -math.inf
        ratios = (energies(results[0]) + 1e-9) / (energies(results[0] - results[1]) + 1e-18)
        return 10 * math.log10(np.sort(ratios)[1])

    def _seconds(self, device: str, most_windows: int) -> float:
        with devices.backend_for(self.method, device) as backend:
            stack = self._on(backend, min(backend.windows_a_stack(self.method, self.shape), most_windows))
            for _ in range(2):  # The first compiles.
                started = time.perf_counter()
                to_numpy(energies(guarded(self.method, stack).signal))
            return (time.perf_counter() - started) / len(stack)

    def _on(self, backend: devices.Backend, windows: int) -> Stack:
        made, each = self._stack, np.arange(windows) % _WINDOWS
        return replace(
            made,
            data=take(backend.move(made.data), each),
            live=take(backend.move(made.live), each),
            live_samples=made.live_samples[each],
            seeds=np.arange(windows),
            scales=made.scales[each],
            starts_ms=made.starts_ms[each],
            coords=[made.coords[0]] * windows,
        )

    @cached_property
    def _stack(self) -> Stack:
        windows = [_made_up_window(self.shape, self.dt_ms, self.fill, seed) for seed in range(_WINDOWS)]
        stack = Stack.of(*windows).at_unit_rms()
        return replace(stack, estimates=self.method.estimate(stack.windows()))


def _made_up_window(shape: tuple[int, ...], dt_ms: float, fill: bool, seed: int) -> Window:
    """Two sets of curved layers that cross, under noise of half their strength."""
    rng, (*space, samples) = np.random.default_rng(seed), shape
    cycles = np.fft.rfftfreq(4 * samples) / 0.1
    data = 0.5 * rng.standard_normal(shape, np.float32)
    for strength in (0.9, 0.4):
        layers = np.fft.irfft(np.fft.rfft(rng.standard_normal(4 * samples)) * cycles**2 * np.exp(-(cycles**2)))
        traces = np.ix_(*map(np.arange, space))
        delays = sum((rng.uniform(-0.5, 0.5) * at + 2 * np.sin(at / 15) for at in traces), np.zeros(space))
        times = delays[..., None] + np.arange(samples)
        data += np.interp(times, np.arange(layers.size), strength * layers / layers.std(), period=layers.size)
    live = np.broadcast_to(rng.random((*space, 1)) >= 0.4 * fill, shape).copy()
    return Window(data=data * live, live=live, dt_ms=dt_ms, fill=fill)
