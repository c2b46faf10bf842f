"""How sections and slices are shown: the same controls in `plot`, `compare`, the report and the viewer."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap
from pydantic import Field, PositiveFloat, field_validator
from scipy.ndimage import uniform_filter1d

from seisdask.core.errors import SeisdaskError
from seisdask.core.settings import Settings
from seisdask.qc.figures import drawing

# Below about this share of the input's RMS amplitude, a picture on the input's colour scale looks blank.
_FAINTEST_VISIBLE = 0.2
GAINS = (1, 2, 5, 10, 20, 50, 100)


class Display(Settings):
    """How sections and slices are shown. It changes no data, and no measure."""

    colours: str = "amplitude"
    """The colour map: "amplitude", or one of matplotlib's, such as "gray" or "seismic"."""
    clip_percent: float = Field(99.0, ge=50, le=100)
    """The colour scale ends at this percentile of the input's amplitudes."""
    agc_ms: PositiveFloat | None = None
    """Balance sections with AGC of this length. The input's gain is applied to all three pictures."""
    removed_gain: PositiveFloat | None = None
    """Multiply the removed part by this. By default, by the least of 1, 2, 5 ... 100 that makes it visible."""

    @field_validator("colours")
    @classmethod
    def _known_colours(cls, name: str) -> str:
        if name != "amplitude" and name not in colormaps:
            raise ValueError(f"There is no colour map {name!r}. Give amplitude, or one of matplotlib's, such as gray.")
        return name

    @classmethod
    def of(cls, given: "DisplayLike") -> "Display":
        if given is None or isinstance(given, Mapping):
            return cls(**(given or {}))
        if not isinstance(given, Display):
            raise SeisdaskError(f"display takes a dictionary, such as {{'colours': 'gray'}}, not {given!r}.")
        return given

    @property
    def colour_map(self) -> Colormap:
        own = drawing.AMPLITUDE if self.colours == "amplitude" else colormaps[self.colours]
        return own.with_extremes(bad=drawing.EMPTY)

    def balanced(self, pictures: Mapping[str, np.ndarray], row_ms: float | None) -> dict[str, np.ndarray]:
        """With AGC, which keeps the RMS amplitude. `row_ms` is the time between rows, and None for a slice."""
        if not self.agc_ms or not row_ms:
            return dict(pictures)
        source = np.nan_to_num(np.where(np.isnan(pictures["Before"]), pictures["After"], pictures["Before"]))
        if not source.any():
            return dict(pictures)
        energy, rows = np.square(source, dtype=np.float64), max(round(self.agc_ms / row_ms), 3)
        total, count = (uniform_filter1d(each, rows, axis=0) for each in (energy, (energy > 0) * 1.0))
        usual = energy[energy > 0].mean()
        gain = np.sqrt(usual / np.maximum(total / np.maximum(count, 1 / rows), 1e-10 * usual)).astype(np.float32)
        return {name: picture * gain for name, picture in pictures.items()}

    def clip(self, pictures: Iterable[np.ndarray]) -> float:
        return drawing.clip_level(pictures, self.clip_percent)

    def gain(self, cuts: Iterable[Mapping[str, np.ndarray]]) -> float:
        """The factor on the removed part: one for all these pictures, so that they can be compared."""
        if self.removed_gain:
            return self.removed_gain
        energies = [
            [np.nansum(np.square(cut[name], dtype=np.float64)) for name in ("Before", "Removed")] for cut in cuts
        ]
        before, removed = np.sqrt(np.sum(energies, axis=0))
        return next(
            (gain for gain in GAINS if gain * removed >= _FAINTEST_VISIBLE * before), GAINS[-1] if removed else 1
        )


DisplayLike = Display | Mapping[str, Any] | None


def gained(name: str, gain: float) -> str:
    """A title that owns up to a gain."""
    return name if gain == 1 else f"{name} \N{MULTIPLICATION SIGN}{gain:g}"
