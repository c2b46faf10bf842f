"""Stacks of unlike windows, and the two checks that every stacked kernel must pass."""

import math
from dataclasses import replace

import numpy as np
import torch

from seisdask.core.method import Window
from seisdask.noise.floor import noise_spectrum
from seisdask.ops.arrays import to_numpy
from seisdask.ops.stack import Stack
from seisdask.ops.stacked_method import cleaned
from seisdask.synthetic import synthetic
from seisdask.synthetic.measures import snr
from tests.gpu.counting import counting

_AXES = ("inline", "crossline", "time")


def unlike_windows(method, shape, count=4, gaps=0.0, fill=False):
    """Lines or cubes with more and more noise. Every second one has this share of dead traces, and a mute."""
    windows = []
    for seed in range(count):
        cube = (*[1] * (3 - len(shape)), *shape)
        data = synthetic(cube, noise=0.15 * 2 ** (seed % 4), footprint=0.3 * (len(shape) > 2), seed=seed)[
            1
        ].values.reshape(shape)
        live = np.ones(shape, bool)
        if gaps and seed % 2:
            live[np.random.default_rng(seed).random(shape[:-1]) < gaps] = False
            live[: shape[0] // 3, ..., :6] = False
        data = data * live / np.float32(math.sqrt(np.mean(data[live] ** 2)))
        known = {"dt_ms": 4.0, "axes": _AXES[-len(shape) :], "noise": noise_spectrum(data, live)}
        windows.append(Window(data=data, live=live, seed=seed, fill=fill, **known))
    estimates = method.estimate(windows)
    return Stack.of(*(replace(window, estimates=estimates) for window in windows))


def moved(stack, to):
    return replace(stack, data=to(stack.data), live=to(stack.live))


def assert_stacked_equals_single(method, stack, run=cleaned, decibels=50):
    """The whole stack in torch, as a GPU would get it, against each window alone in NumPy."""
    together = run(method, moved(stack, torch.tensor))
    assert together.done.any()
    for index, chosen in enumerate(np.eye(len(stack), dtype=bool)):
        alone = run(method, stack.only(chosen))
        assert together.done[index] == alone.done[0]
        assert snr(alone.signal[0], to_numpy(together.signal)[index]) > decibels, index


def counts_of(method, stack, run=cleaned):
    """For one stack, once its constants are on the device."""
    stack = moved(stack, torch.tensor)
    run(method, stack)
    with counting() as counts:
        run(method, stack)
    return counts
