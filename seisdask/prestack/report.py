"""A binned survey's grid and fold, in words."""

import numpy as np
import xarray as xr

from seisdask.core import history
from seisdask.prestack.traces import map_unit

_FOUND_FROM = {
    "headers": "from the line numbers in the headers",
    "midpoints": "fitted to the midpoints, with whatever was given",
    "corners": "from the corners",
}


def describe_bins(binned: xr.DataArray) -> str:
    """The grid, the fold and the empty share of what `bin_traces` returned."""
    step, fold = history.steps(binned)[-1], binned["fold"].values
    unit = f" {name}" if (name := map_unit(binned)) else ""
    spacings = [*step.get("bin_size", (None, None)), *step["offset_bin_size"]]
    lines = [f"Grid, {_FOUND_FROM[step['grid_from']]}:"]
    for dim, spacing in zip(binned.dims, spacings, strict=False):
        values = binned[dim].values
        apart = f", {spacing:g}{' degrees' if dim == 'azimuth' else unit} apart" if spacing and len(values) > 1 else ""
        lines.append(f"  {dim:<10} {len(values):>5} bins, {values[0]:.10g} to {values[-1]:.10g}{apart}")
    if "azimuth_deg" in step:
        x, y = step["first_centre"]
        lines.append(f"  Inline numbers grow at azimuth {step['azimuth_deg']:g}. The first bin is at {x:.2f}, {y:.2f}.")
    gathers = fold.sum(axis=(2, 3))
    left_out = f"; {step['left_out']:,} left out, beyond the corners or the longest offset" * bool(step["left_out"])
    lines += [
        f"Traces: {step['traces']:,}{left_out}.",
        f"Fold of the midpoints: {_spread(gathers)}. Fold of the live bins: {_spread(fold)}.",
        f"Empty bins: {np.mean(fold == 0):.1%} of {fold.size:,}.",
    ]
    if step["velocity"] is None:
        lines.append("No velocity was given, so the traces are taken to be NMO-corrected already.")
    return "\n".join(lines)


def _spread(fold: np.ndarray) -> str:
    live = fold[fold > 0]
    return f"{live.min()} to {live.max()}, mean {live.mean():.1f}"
