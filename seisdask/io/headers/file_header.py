"""A survey's file header: its source's, or one that it inherits when its traces are new, as after binning."""

from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.survey import VERTICAL
from seisdask.io import storage
from seisdask.io.headers.source import (
    INHERITED_HEAD,
    Source,
    inherited_head_attrs,
    sources_of,
    unpacked_bytes,
    without_sources,
)
from seisdask.io.read.lazy import input_paths
from seisdask.io.read.stores import FILE_HEADERS, opened
from seisdask.io.segy import fields as f
from seisdask.io.segy import text
from seisdask.io.segy.trace_file import is_revision_2


def head_and_trailer(source: Source, index: int) -> tuple[bytes, bytes]:
    """All that lies before a source file's first trace, and all that lies after its last."""
    file, store = source.files[index], source.store
    if store is None:
        storage.require_unchanged(file.path, file.size, file.stamp)
        return file.read(0, file.first_byte), file.read(file.size - file.trailer_bytes, file.trailer_bytes)
    if not file.first_byte + file.trailer_bytes:
        return b"", b""
    if source.header_array:
        return unpacked_bytes(source.head), b""
    start = sum(other.first_byte + other.trailer_bytes for other in source.files[:index])
    with opened(store, FILE_HEADERS) as array:
        both = array[start : start + file.first_byte + file.trailer_bytes].tobytes()
    return both[: file.first_byte], both[file.first_byte :]


def head_of(survey: xr.DataArray) -> bytes:
    """The textual, binary and extended headers of the first input, and then its history file; or nothing.

    The binary one is big-endian, and without the fields of revision 2, which describe only the file that it was in.
    """
    source = next((source for source in sources_of(survey) if source.files), None)
    if source is None:
        carriers = (survey.coords.variables[name].attrs for name in VERTICAL if name in survey.coords)
        return unpacked_bytes(next((attrs[INHERITED_HEAD] for attrs in carriers if INHERITED_HEAD in attrs), ""))
    raw, order = head_and_trailer(source, 0)[0], source.files[0].order
    if not raw:
        return b""
    short_of_a_page = (f.FILE_HEADER_BYTES - len(raw)) % f.TEXT_BYTES
    head = np.frombuffer(raw + bytes(short_of_a_page), np.uint8).copy()
    for field in f.FILE_DESCRIPTION:
        field.set(head, ">", field.get(head, order))
    if order == "<" or is_revision_2(raw, order):  # Older little-endian files may have its byte-order mark.
        f.clear_revision_2(head)
    return text.with_history_file(head.tobytes(), source.files[0].history)


def attrs_for_new_traces(survey: xr.DataArray) -> dict[str, Any]:
    """The vertical coordinate's attributes for a survey made from this one, in which no trace keeps its header."""
    attrs, head = without_sources(survey[survey.dims[-1]].attrs), head_of(survey)
    attrs |= Source(made_from=input_paths(survey)).attrs
    return attrs | inherited_head_attrs(head)
