"""Removing the footprint that the paper's model lacks: gain, time shifts, and regular stripes at any azimuth."""

from collections.abc import Sequence

import numpy as np

from seisdask.methods.tlsm.footprint import IrregularStripes, RegularStripes
from seisdask.methods.tlsm.gain_and_delay import corrected, gain_and_delay_maps, without_trend
from seisdask.methods.tlsm.irregular import fit_jitter
from seisdask.methods.tlsm.outline import Outline
from seisdask.methods.tlsm.sinusoids import Sinusoids
from seisdask.ops.arrays import Array

# The axis along which each sort of line lies side by side.
ACROSS = {"inline": 0, "crossline": 1, "trace": 0}


def without_patterns(
    data: np.ndarray,
    live_traces: np.ndarray,
    regular: Sequence[RegularStripes],
    irregular: Sequence[IrregularStripes] = (),
) -> np.ndarray:
    """`stack_without_patterns` for one window."""
    return stack_without_patterns(data[None], live_traces[None], regular, irregular)[0]


def stack_without_patterns(
    data: Array,
    live_traces: Array | None,
    regular: Sequence[RegularStripes],
    irregular: Sequence[IrregularStripes],
    strength: float = 1.0,
) -> Array:
    """Windows, whose gaps have been filled, without this footprint. `strength` is a factor on its variance."""
    space_axes, outline = data.ndim - 2, Outline(data, live_traces)
    irregular = [each for each in irregular if (each.lines == "trace") == (space_axes == 1)]
    fitted = [(each.kinds, Sinusoids(outline, each.wavenumber(space_axes))) for each in regular]
    for kinds, sinusoids in fitted:
        if "added" in kinds:
            data = data - sinusoids.fit(data, strength)
    if not irregular and all(each.kinds == ("added",) for each in regular):
        return data
    # The steps are measured best where they are small, so a further pass measures what the last one left.
    delayed = any("delay" in each.kinds for each in regular) or any("delay" in each.kinds for each in irregular)
    passes = 3 if space_axes == 1 else 2 if delayed else 1
    recorded, found = data, dict[str, Array]()
    for _ in range(passes):
        for kind, left in gain_and_delay_maps(data).items():
            rest = maps = left + without_trend(found[kind]) if kind in found else left
            for kinds, sinusoids in fitted:
                if kind in kinds:
                    rest = rest - sinusoids.fit(rest, strength)
            for jitter in irregular:
                if kind in jitter.kinds:
                    rest = rest - fit_jitter(rest, outline.live, ACROSS[jitter.lines], strength)
            if rest is not maps:
                found[kind] = maps - rest
        data = corrected(recorded, found)
    # On flat events a gain looks like an added stripe, so the first fit took some of it.
    for kinds, sinusoids in fitted:
        if "added" in kinds and len(kinds) > 1:
            data = data - sinusoids.fit(data, strength)
    return data
