"""True amplitude: what each method keeps of strong and weak events, and whether it moves them."""

from typing import Any

import numpy as np

import seisdask as sd
from benchmarks.harness import Table, require_cases
from seisdask.methods.registry import KERNELS


def event_masks(clean: np.ndarray) -> list[np.ndarray]:
    """Where each of the four events of `curved` is: they never cross, and each is half the one above."""
    samples = np.arange(clean.shape[-1])
    masks, left = [], np.abs(clean)
    for _ in range(4):
        masks.append(np.abs(samples - left.argmax(axis=-1)[..., None]) <= 16)
        left = left * ~masks[-1]
    return masks


def shift_and_phase(clean: np.ndarray, result: np.ndarray, dt_ms: float) -> tuple[float, float]:
    """The delay in ms and the rotation in degrees: a line through the phase of the cross-spectrum."""
    cross = (np.fft.rfft(result) * np.fft.rfft(clean).conj()).reshape(-1, clean.shape[-1] // 2 + 1).sum(axis=0)
    radians_per_ms = 2 * np.pi * np.fft.rfftfreq(clean.shape[-1], dt_ms)
    slope, phase = np.polyfit(radians_per_ms, np.angle(cross), 1, w=np.abs(cross))
    return -slope, np.degrees(phase)


def _row(cases: Any, case: Any, name: str) -> list[Any]:
    result = sd.denoise(case.noisy, name, dt_ms=1000 * case.dt)
    gains = [cases.gain(case.clean[mask], result[mask]) for mask in event_masks(case.clean)]
    shift, phase = shift_and_phase(case.clean, result, 1000 * case.dt)
    return [
        f"`{name}`",
        *(f"{gain:.3f}" for gain in gains),
        f"{shift:+.3f}",
        f"{phase:+.2f}",
        cases.snr(case.clean, result),
    ]


def run(quick: bool) -> list[Table]:
    cases = require_cases()
    case = cases.curved(10, shape=(12, 12, 256)) if quick else cases.curved(10)
    return [
        Table(
            "Amplitude, time and phase",
            "On `curved(10)`, whose four events are each half as strong as the one above: the share of each that the "
            "result keeps, within 32 ms of it. The delay and the rotation are a line fitted to the phase between "
            "the result and the truth.",
            ["", "Strongest", "Second", "Third", "Weakest", "Delay, ms", "Rotation, degrees", "SNR"],
            [_row(cases, case, name) for name in (["drr"] if quick else ["auto", *KERNELS])],
        )
    ]
