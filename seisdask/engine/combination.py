"""Chains and weighted blends of methods, as one method.

Each stage takes the result of the one before it, and blends what its members make of that:

    result = input + sum of weight * (member(input) - input)

Members run with their own windows and estimates inside the combination's larger window.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveInt, model_validator

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method, Window, has_estimate
from seisdask.core.settings import Settings
from seisdask.engine import devices
from seisdask.engine.apply import compute_now
from seisdask.engine.catalog import Chooser
from seisdask.engine.devices import require_library
from seisdask.engine.layout import window_and_overlap
from seisdask.engine.options import Device, FillOptions, Options, Overlap, Share
from seisdask.engine.plan import Plan
from seisdask.methods.registry import method_class
from seisdask.noise.denoiser import uses_noise_model
from seisdask.noise.estimate import estimate_noise
from seisdask.noise.model import KEY, NoiseModel
from seisdask.noise.refit import refitted
from seisdask.ops.arrays import Array, asarray_like, is_numpy, to_numpy

_SIDES = {1: 1024, 2: 128, 3: 32}  # Traces along the window's side, by the number of space axes.
_SAMPLES = 384
_MOST_SAMPLES = 16_000_000


class Member(Settings):
    """One method in a stage."""

    method: str
    """The method's name."""
    weight: Share = 1.0
    """Its share of the stage's result."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Its settings."""
    window: tuple[PositiveInt, ...] = ()
    """Its window, on the axes where the combination's is longer than 1. Empty for the method's own."""
    overlap: Overlap | tuple[Overlap, ...] = ()
    """The overlap of its windows. Empty for the method's own."""
    estimates: dict[str, Any] = Field(default_factory=dict)
    """All of its estimates, where they are known already. Empty to find them."""

    def built(self) -> Method:
        return method_class(self.method)(**self.settings)

    def window_in(self, shape: Sequence[int], dt_ms: float) -> tuple[int, ...]:
        """The member's window in data of this shape."""
        blank = xr.DataArray(np.broadcast_to(np.float32(0), shape), dims=_axis_names(len(shape)))
        return tuple(map(min, window_and_overlap(blank, dt_ms, self.built(), self._options(False, "cpu"))[0], shape))

    def estimate_from(self, patches: Sequence[Window], noise: NoiseModel | None = None) -> dict[str, Any]:
        """With a `noise` model, none is looked for."""
        given = {KEY: noise.model_dump(mode="json")} if noise and uses_noise_model(self.built()) else None
        plans = [self._plan(patch, "cpu", given) for patch in patches]
        samples = (cut(plan.source.data[region]) for plan in plans for region, cut in plan.probes(1 / len(plans)))
        return plans[0].find_estimates()(*samples)

    def run(self, patch: Window, estimates: Mapping[str, Any], device: Device = "cpu") -> np.ndarray:
        """The member's result on a window of NumPy arrays."""
        return compute_now(self._plan(patch, device), estimates, this_thread=True)[0] / patch.scale

    def _options(self, fill: bool, device: Device) -> Options:
        device = "cuda" if device == "cuda" and devices.gpu_count(self.built().library) else "cpu"
        given: dict[str, Any] = {"window": self.window or None, "overlap": None if self.overlap == () else self.overlap}
        return FillOptions(fill="all", device=device, **given) if fill else Options(device=device, **given)

    def _plan(self, patch: Window, device: Device, estimates: dict[str, Any] | None = None) -> Plan:
        *space, vertical = dims = patch.axes or _axis_names(patch.data.ndim)
        coords: dict[str, Any] = {vertical: patch.times_ms, "live": (space, patch.live.any(axis=-1))}
        for name, values in patch.coords.items():
            coords[name] = [dim for dim, n in zip(space, values.shape, strict=True) if n > 1], values.squeeze()
        survey = xr.DataArray(patch.data * patch.scale, dims=dims, coords=coords)
        survey[vertical].attrs["interval"] = patch.dt_ms
        options = self._options(patch.fill and self.built().fills, device)
        return Plan(survey, self.built(), options.model_copy(update={"estimates": estimates}))


class Combination(Method):
    """A chain of weighted blends of other methods, as `auto` writes them. With no stage, it changes nothing."""

    name: ClassVar[str] = "combination"
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"
    default_overlap: ClassVar[float] = 0.125
    working_copies: ClassVar[float] = 30.0

    stages: tuple[tuple[Member, ...], ...] = ()
    """Run in order. Each is a list of {method, weight, settings, window, overlap, estimates}. Where the weights sum
    to less than 1, the rest is the stage's input. A stage fills missing traces if all its members can."""
    refit: Share = 0.0
    """The share of the result that is a Wiener filter of the last stage's input, guided by that stage's blend."""

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        for number, stage in enumerate(self.stages, start=1):
            total = sum(member.weight for member in stage)
            if not 0 < total <= 1 + 1e-6:
                raise ValueError(f"The weights in stage {number} sum to {total:g}. Give more than 0, and at most 1.")
            for member in stage:
                if issubclass(method_class(member.method), Chooser | Combination):
                    raise ValueError(f"Stage {number} holds {member.method!r}. Give the methods themselves.")
                require_library(member.built(), "cpu")
        if self.refit and not self.stages:
            raise ValueError("A refit needs a stage to guide it.")
        return self

    def fewest_live_traces(self, sides: tuple[int, ...]) -> int:
        members = (member for stage in self.stages if _fills(stage) for member in stage)
        return min((member.built().fewest_live_traces(()) for member in members), default=1)

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        """Holds every member's window, and enough of the smaller ones that few are cut short."""
        usual = (*[_SIDES.get(len(shape) - 1, 16)] * (len(shape) - 1), _SAMPLES)
        own = [member.window_in(shape, dt_ms) for stage in self.stages for member in stage]
        window = [min(length, max(sizes)) for length, *sizes in zip(shape, usual, *own, strict=True)]
        for axis in sorted(range(len(shape)), key=lambda axis: shape[axis] / window[axis]):
            growth = shape[axis] / window[axis]
            if growth <= 2 and growth * math.prod(window) <= _MOST_SAMPLES:
                window[axis] = shape[axis]
        return tuple(window)

    def coordinate_names(self) -> tuple[str, ...]:
        return tuple(name for stage in self.stages for member in stage for name in member.built().coordinate_names())

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        if windows[0].fill and self.stages and not any(map(_fills, self.stages)):
            raise SeisdaskError("No stage of this combination can fill missing traces. Denoise with it, or add one.")
        found: dict[str, Any] = {}
        patches, done = [_on_host(window) for window in windows], 0
        for number, stage in enumerate(self.stages):
            noise = NoiseModel.among(windows[0].estimates) if KEY in windows[0].estimates else None
            for place, member in enumerate(stage):
                if member.estimates:
                    found[_key(number, place, member)] = member.estimates
                    continue
                if not (has_estimate(method := member.built()) or uses_noise_model(method)):
                    continue
                # A member estimates from what it will be given, so the stages before it must run here too.
                for earlier in range(done, number):
                    patches = [self._stage(earlier, patch, found, "cpu") for patch in patches]
                done = number
                own = found[_key(number, place, member)] = member.estimate_from(
                    [_for(stage, p) for p in patches], noise
                )
                noise = NoiseModel.among(own) if KEY in own else noise
        return found

    def apply(self, window: Window) -> Array | None:
        source = result = _on_host(window)
        for number in range(len(self.stages)):
            source = result
            result = self._stage(number, source, window.estimates, "cpu" if is_numpy(window.data) else "cuda")
        if not self.refit:
            return asarray_like(result.data, window.data)
        refit = refitted(source, result.data, self._last_noise_model(source, window.estimates))
        return asarray_like(result.data + self.refit * (refit - result.data), window.data)

    def _last_noise_model(self, source: Window, estimates: Mapping[str, Any]) -> NoiseModel:
        """That of the last stage's input: the one given, or a member's, or else the window's own."""
        last = len(self.stages) - 1
        found = (estimates, *(estimates.get(_key(last, *each), {}) for each in enumerate(self.stages[last])))
        return next((NoiseModel.among(each) for each in found if KEY in each), None) or estimate_noise([source])

    def _stage(self, number: int, patch: Window, estimates: Mapping[str, Any], device: Device) -> Window:
        stage = self.stages[number]
        given, given_noise = _for(stage, patch), {KEY: estimates[KEY]} if KEY in estimates else {}
        weights = [member.weight for member in stage]
        results = (
            member.run(given, {**estimates.get(_key(number, place, member), {}), **given_noise}, device)
            for place, member in enumerate(stage)
        )
        result = blended(patch, weights, results)
        return replace(patch, data=result, live=patch.live | (result != 0) if given.fill else patch.live)


def blended(patch: Window, weights: Sequence[float], results: Iterable[np.ndarray]) -> np.ndarray:
    """The weighted sum of a stage's results and its input. In the gaps there is no input to take a share."""
    total = sum(np.float32(weight) * result for weight, result in zip(weights, results, strict=True))
    share = np.float32(sum(weights))
    return np.where(patch.live, total + (1 - share) * patch.data, total / share)


def _on_host(window: Window) -> Window:
    return replace(window, data=to_numpy(window.data), live=to_numpy(window.live))


def _axis_names(ndim: int) -> tuple[str, ...]:
    return (*(f"axis {axis}" for axis in range(ndim - 1)), "time")


def _fills(stage: Sequence[Member]) -> bool:
    return all(method_class(member.method).fills for member in stage)


def _for(stage: Sequence[Member], patch: Window) -> Window:
    return replace(patch, fill=patch.fill and _fills(stage))


def _key(stage: int, place: int, member: Member) -> str:
    return f"{stage + 1}.{place + 1} {member.method}"
