"""A gate's top and base as a time for each trace, from a number or from a horizon file."""

import numpy as np
import xarray as xr

from seisdask.engine.options import Options


def gate_times(survey: xr.DataArray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The gate's top and base, broadcast over the survey's traces. An open end is infinite."""
    top, base = (
        np.broadcast_to(open_end if edge is None else edge, survey.shape[:-1])
        for edge, open_end in ((options.gate_top, -np.inf), (options.gate_base, np.inf))
    )
    return top, base
