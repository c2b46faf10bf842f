"""Surveys in and out: SEG-Y, Seismic Unix and Zarr, on disk or in object storage."""

from seisdask.io.lazy import region_reader
from seisdask.io.opening import open_survey, open_traces
from seisdask.io.output import make_writer, output_exists
from seisdask.io.region import crop
from seisdask.io.traces import header_values, trace_reader
from seisdask.io.writer import Region, Writer

__all__ = [
    "Region",
    "Writer",
    "crop",
    "header_values",
    "make_writer",
    "open_survey",
    "open_traces",
    "output_exists",
    "region_reader",
    "trace_reader",
]
