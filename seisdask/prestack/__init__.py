"""Pre-stack work: moveout, binning onto a 5D grid, and the stack."""

from seisdask.prestack.binning import BinSettings, bin_traces
from seisdask.prestack.moveout import NmoSettings, nmo
from seisdask.prestack.report import describe_bins
from seisdask.prestack.stacking import stack

bin = bin_traces  # Its public name.

__all__ = ["BinSettings", "NmoSettings", "bin", "bin_traces", "describe_bins", "nmo", "stack"]
