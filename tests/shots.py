"""Small modelled shot records. Offsets are in metres."""

import numpy as np
import xarray as xr

from seisdask import Window
from seisdask.synthetic.events import ricker

END_ON = np.arange(1, 65) * 12.5
SPLIT = np.arange(-40.3, 40) * 12.5
# Three receiver lines, whose stations are not quite where they were planned.
_ALONG = np.tile(np.arange(-16, 16) * 25.0, 3) + np.random.default_rng(0).normal(0, 3, 96)
PATCH = np.hypot(_ALONG, np.repeat([-140, 60, 260], 32))


def shot(offsets, samples=400, dt_ms=4.0, seed=0):
    """Reflections that fade with time, under a strong first arrival, with a little random noise. Its RMS is 1."""
    rng = np.random.default_rng(seed)
    seconds, metres = np.arange(samples) * dt_ms / 1000, np.abs(offsets)[:, None]
    record = 6 * ricker(seconds - metres / 1800 - 0.03, 30) / np.sqrt(1 + metres / 100)
    for apex in rng.uniform(0.15, seconds[-1], 40):
        record += rng.normal() / (0.3 + apex) * ricker(seconds - np.hypot(apex, metres / (1800 + 700 * apex)), 30)
    return (record / record.std() + rng.normal(0, 0.02, record.shape)).astype(np.float32)


def roll(offsets, samples=400, dt_ms=4.0):
    """A surface wave of about 10 Hz, whose phase velocity falls from 650 to 300 m/s. Its RMS is 3."""
    hertz, metres = np.fft.rfftfreq(8 * samples, dt_ms / 1000), np.abs(offsets)[:, None]
    seconds = 0.08 + metres / (300 + 350 / (1 + (hertz / 10) ** 2))
    wave = np.fft.irfft(hertz**2 * np.exp(-((hertz / 10) ** 2) - 2j * np.pi * hertz * seconds))[:, :samples]
    wave /= np.sqrt(metres + 10)
    return (3 * wave / wave.std()).astype(np.float32)


def as_shots(records, offsets, dt_ms=4.0, start_ms=0.0):
    """A survey of one record or several, with offsets."""
    records = np.array(records, np.float32, ndmin=3)
    coords = {
        "time": start_ms + dt_ms * np.arange(records.shape[-1]),
        "offset": (("shot", "channel"), np.broadcast_to(offsets, records.shape[:-1])),
    }
    return xr.DataArray(records, coords, ("shot", "channel", "time"))


def estimates_of(method, records, dt_ms=4.0):
    """What a method finds in bare records."""
    data = (records / records.std()).astype(np.float32)
    return method.estimate([Window(data=data, live=np.maximum.accumulate(data != 0, axis=-1), dt_ms=dt_ms)])


def without_shot_noise(field):
    """Field data that has neither ground roll nor bursts, by name."""
    for name in field.SECTIONS:
        case = field.recorded(name)
        yield name, case.clean
        for kind in field.NOISES:
            yield f"{name}, {kind}", field.with_noise(case, kind).noisy
    yield "penobscot", field.whole("penobscot")[::50]
    yield from ((name, field.recorded(name).clean) for name in field.GATHERS)
