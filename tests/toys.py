"""Small methods whose right answers are plain, for testing the engine. Workers import them from here."""

import os
import time
import uuid
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter

import seisdask as sd


class Identity(sd.Method):
    fills = True

    def apply(self, window):
        return window.data


class Scale(sd.Method):
    library = "any"
    factor: float = 0.5

    def apply(self, window):
        return window.data * self.factor


class Smooth(sd.Method):
    """The mean of the live samples round each one."""

    fills = True
    size: int = 3

    def apply(self, window):
        weight = uniform_filter(window.live.astype(np.float32), self.size)
        return uniform_filter(window.data, self.size) / np.maximum(weight, 1e-3)


class Fussy(Smooth):
    """Depends on all that a window is given: its extent, its seed and the survey's estimates."""

    def estimate(self, windows):
        return {"level": float(np.mean([np.abs(window.data).mean() for window in windows]))}

    def apply(self, window):
        dither = np.random.default_rng(window.seed).standard_normal(window.data.shape, np.float32)
        return super().apply(window) * window.estimates["level"] + 0.1 * dither + window.data.mean()


class Watched(Fussy):
    """Leaves a file in `folder` for each window that it starts. It is slow, and fails while `fail` is there."""

    folder: str
    seconds: float = 0.0

    def apply(self, window):
        folder = Path(self.folder)
        if (folder / "fail").exists() and len(self.calls()) >= int((folder / "fail").read_text()):
            raise RuntimeError("told to fail")
        (folder / f"window-{window.seed}-{os.getpid()}-{uuid.uuid4().hex}").touch()
        time.sleep(self.seconds)
        return super().apply(window)

    def calls(self):
        """The seed and the process of each window that was started."""
        return [tuple(map(int, file.name.split("-")[1:3])) for file in Path(self.folder).glob("window-*")]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)
