"""Removing the footprint that the paper's model lacks: gain, time shifts, and regular stripes at any azimuth."""

from collections.abc import Sequence

import numpy as np

from seisdask.methods.tlsm.footprint import IrregularStripes, RegularStripes
from seisdask.methods.tlsm.gain_and_delay import corrected, gain_and_delay_maps, without_trend
from seisdask.methods.tlsm.irregular import fit_jitter
from seisdask.methods.tlsm.regular import fit_stripes
from seisdask.ops.arrays import Array

# The axis along which each sort of line lies side by side.
ACROSS = {"inline": 0, "crossline": 1, "trace": 0}


def without_patterns(
    data: Array,
    live_traces: np.ndarray,
    regular: Sequence[RegularStripes],
    irregular: Sequence[IrregularStripes] = (),
    strength: float = 1.0,
) -> Array:
    """A window, whose gaps have been filled, without this footprint. `strength` is a factor on its variance."""
    irregular = [each for each in irregular if (each.lines == "trace") == (live_traces.ndim == 1)]
    data = _without_added(data, live_traces, regular, strength)
    if not irregular and all(each.kinds == ("added",) for each in regular):
        return data
    # The steps are measured best where they are small, so a further pass measures what the last one left.
    delayed = any("delay" in each.kinds for each in regular) or any("delay" in each.kinds for each in irregular)
    passes = 3 if live_traces.ndim == 1 else 2 if delayed else 1
    recorded, found = data, dict[str, np.ndarray]()
    for _ in range(passes):
        for kind, left in gain_and_delay_maps(data).items():
            rest = maps = left + without_trend(found[kind]) if kind in found else left
            for stripes in regular:
                if kind in stripes.kinds:
                    rest = rest - fit_stripes(rest, live_traces, stripes.wavenumber(live_traces.ndim), strength)
            for jitter in irregular:
                if kind in jitter.kinds:
                    rest = rest - fit_jitter(rest, live_traces, ACROSS[jitter.lines], strength)
            if rest is not maps:
                found[kind] = maps - rest
        data = corrected(recorded, found)
    # On flat events a gain looks like an added stripe, so the first fit took some of it.
    return _without_added(data, live_traces, [each for each in regular if len(each.kinds) > 1], strength)


def _without_added(data: Array, live_traces: np.ndarray, regular: Sequence[RegularStripes], strength: float) -> Array:
    for stripes in regular:
        if "added" in stripes.kinds:
            data = data - fit_stripes(data, live_traces, stripes.wavenumber(live_traces.ndim), strength)
    return data
