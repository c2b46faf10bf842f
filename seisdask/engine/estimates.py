"""Estimates: choices made once for a survey, and the file that carries them to another run."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import fsspec
import numpy as np

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.method import Method, Window, has_estimate
from seisdask.core.region import Index
from seisdask.engine.devices import one_thread
from seisdask.engine.tile_work import KernelError
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.estimate import estimate_noise
from seisdask.noise.guard import without_outliers
from seisdask.noise.model import KEY, NoiseModel

FORMAT_VERSION = 2  # Version 1 differs only in that its window has no null.
LARGEST_FILE_BYTES = 10_000_000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Saved:
    """Estimates with the windows that they were found for."""

    values: Mapping[str, Any]
    window: Sequence[int | None] | None = None  # None along an axis where the next survey chooses for itself.
    overlap: Sequence[float] | None = None

    def document(self, method: Method) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "method": method._label(),
            "window": self.window and list(self.window),
            "overlap": self.overlap and list(self.overlap),
            "estimates": dict(self.values),
        }


@dataclass(frozen=True)
class NoiseSample:
    """Windows from which to find the noise model."""

    windows: Sequence[Window]
    only_noise: bool = False


def load(source: Mapping[str, Any] | str | None, method: Method) -> Saved:
    """Estimates from `Saved.document`, its file, or a plain mapping of some of their values."""
    if source is None:
        return Saved({})
    label, document = (source, _read(source)) if isinstance(source, str) else ("estimates", source)
    if "format_version" not in document:
        return Saved(document)
    if document["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise SeisdaskError(
            f"{label}: these estimates have format version {document['format_version']!r}, and this seisdask "
            f"reads up to version {FORMAT_VERSION}. Upgrade seisdask, or save them again."
        )
    for key in document.keys() - Saved({}).document(method).keys():
        raise unknown_name(f"key in {label}:", key, Saved({}).document(method))
    if document.get("method") != method._label():
        raise SeisdaskError(
            f"{label}: these estimates are for the method {document.get('method')!r}, not "
            f"{method._label()!r}. Save them again with this method."
        )
    if not isinstance(document.get("estimates"), dict):
        raise SeisdaskError(f"{label}: the key 'estimates' must hold names and their values.")
    return Saved(document["estimates"], document.get("window"), document.get("overlap"))


def _read(path: str) -> dict[str, Any]:
    try:
        with fsspec.open(path, "rb", expand=False) as file:
            text = file.read(LARGEST_FILE_BYTES + 1)
        if len(text) > LARGEST_FILE_BYTES:
            raise ValueError(f"it is over {LARGEST_FILE_BYTES:,} bytes")
        document = json.loads(text)
        if not isinstance(document, dict):
            raise ValueError("it holds no JSON object")
    except (OSError, ValueError) as error:
        raise SeisdaskError(
            f"{path}: cannot read these estimates ({error}). Give the JSON file that --save-estimates wrote."
        ) from None
    return document


def spread(count: int) -> np.ndarray:
    """Shares in [0, 1), of which any first few are evenly spread."""
    return (0.5 + _GOLDEN * np.arange(count)) % 1


def spread_over(grid: Sequence[int]) -> list[Index]:
    """Distinct places on a grid, of which any first few are evenly spread."""
    order = dict.fromkeys((spread(1024) * math.prod(grid)).astype(np.int64).tolist())
    return [tuple(map(int, np.unravel_index(flat, grid))) for flat in order]


def find(
    method: Method, given: Mapping[str, Any], noise_model: bool, *samples: Sequence[Window] | NoiseSample
) -> dict[str, Any]:
    """The estimates from sampled windows, with any that the user gave on top."""
    windows = [window for sample in samples if not isinstance(sample, NoiseSample) for window in sample]
    if not noise_model:
        return _of_method(method, given, windows)
    of_noise = [sample for sample in samples if isinstance(sample, NoiseSample)]
    model = noise_model_of(of_noise) if of_noise else NoiseModel.among(given)
    found = {KEY: model.model_dump(mode="json")}
    if isinstance(method, Denoiser):
        windows = list(map(without_outliers, windows))
    own = {name: value for name, value in given.items() if name != KEY}
    return {**_of_method(method, own, [replace(window, estimates=found) for window in windows]), **found}


def noise_model_of(samples: Sequence[NoiseSample]) -> NoiseModel:
    only_noise = samples[0].only_noise
    with one_thread():
        model = estimate_noise([without_outliers(each) for sample in samples for each in sample.windows], only_noise)
    if only_noise and not model.summary:
        raise SeisdaskError("The noise region is muted, or too small to show a spectrum. Give a larger, live one.")
    return model


def _of_method(method: Method, given: Mapping[str, Any], sampled: Sequence[Window]) -> dict[str, Any]:
    windows = [window for window in sampled if window.data.ndim > method.space_axes[0]]
    if not windows and has_estimate(method):
        return dict(given)
    try:
        with one_thread():
            found = json.loads(json.dumps(method.estimate(windows), default=lambda value: value.tolist()))
    except SeisdaskError:
        raise
    except Exception as error:
        raise KernelError(
            f"The method {method._label()!r} failed in its estimate: {type(error).__name__}: {error}"
        ) from error
    for name in given.keys() - found.keys():
        raise unknown_name(f"{method._label()} estimate", name, found)
    return {**found, **given}
