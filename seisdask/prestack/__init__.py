"""Pre-stack work: moveout, binning onto a 5D grid, the stack, and traces at new positions."""

from seisdask.prestack.binning import BinSettings, bin_traces
from seisdask.prestack.moveout import NmoSettings, nmo
from seisdask.prestack.prediction import PredictSettings, predict
from seisdask.prestack.report import describe_bins
from seisdask.prestack.stacking import stack

bin = bin_traces  # Its public name.

__all__ = [
    "BinSettings",
    "NmoSettings",
    "PredictSettings",
    "bin",
    "bin_traces",
    "describe_bins",
    "nmo",
    "predict",
    "stack",
]
