"""Surveys in and out: SEG-Y, Seismic Unix and Zarr, on disk or in object storage."""

from seisdask.io.read.crop import crop
from seisdask.io.read.lazy import region_reader
from seisdask.io.read.opening import open_region, open_survey, open_traces
from seisdask.io.read.traces import header_values, trace_reader
from seisdask.io.write.output import make_writer, output_exists, output_stamp
from seisdask.io.write.writer import Writer

open = open_survey  # Its public name.

__all__ = [
    "Writer",
    "crop",
    "header_values",
    "make_writer",
    "open",
    "open_region",
    "open_survey",
    "open_traces",
    "output_exists",
    "output_stamp",
    "region_reader",
    "trace_reader",
]
