"""The SEG-Y headers that an MDIO store keeps, as bytes again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seisdask.io.segy import fields as f
from seisdask.io.segy import samples
from seisdask.io.segy.fields import TRACE_HEADER_BYTES, Field

# MDIO packs a header's fields in their order. With these sizes none is left out, so each is in its place.
_WHOLE_HEADERS = (180, 232, 240)
_BY_NAME = {
    "orig_field_record_num": f.SHOT,
    "trace_num_orig_record": f.CHANNEL,
    "energy_source_point_num": f.SOURCE_POINT,
    "ensemble_num": f.CDP,
    "trace_id_code": f.TRACE_CODE,
    "horizontally_stacked_traces": f.FOLD,
    "source_to_receiver_distance": f.OFFSET,
    "coordinate_scalar": f.MAP_SCALAR,
    "coordinate_unit": f.MAP_UNITS,
    "delay_recording_time": f.DELAY,
    "samples_per_trace": f.SAMPLES,
    "sample_interval": f.INTERVAL,
    **{
        f"{theirs}_coord_{p}": f.POSITIONS[f"{ours}_{p}"]
        for theirs, ours in (("source",) * 2, ("group", "receiver"))
        for p in "xy"
    },
    **f.POSITIONS,
    **f.KEYS,
}


def is_whole(dtype: np.dtype) -> bool:
    return dtype.itemsize in _WHOLE_HEADERS


def trace_headers(stored: np.ndarray) -> np.ndarray:
    """Big-endian rows of bytes, from a row of MDIO's structured headers."""
    headers = np.zeros((stored.size, TRACE_HEADER_BYTES), np.uint8)
    if is_whole(stored.dtype):
        swapped = stored.astype(stored.dtype.newbyteorder(">"))
        headers[:, : stored.dtype.itemsize] = swapped.view(np.uint8).reshape(stored.size, -1)
        return headers
    for name in stored.dtype.names or ():
        if name in _BY_NAME:
            _BY_NAME[name].set(headers, ">", stored[name])
    return headers


def file_header(text: str, binary: Mapping[str, Any], length: int, interval: float) -> bytes:
    """The textual and binary headers. `binary` lists the fields in their order, and the sampling is the store's own."""
    lines = text.splitlines() if "\n" in text else [text[start : start + 80] for start in range(0, len(text), 80)]
    page = "".join(line[:80].ljust(80) for line in lines[:40]).ljust(f.TEXT_BYTES)
    head = np.frombuffer(page.encode("cp037", "replace").ljust(f.FILE_HEADER_BYTES, b"\0"), np.uint8).copy()
    if len(binary) >= len(f.FILE_DESCRIPTION) and next(iter(binary)).lower().startswith("job"):
        for field, value in zip(f.FILE_DESCRIPTION, binary.values(), strict=False):
            field.set(head, ">", np.array(value).astype(field.type))
    f.FILE_FORMAT.set(head, ">", samples.IEEE)
    f.FILE_SAMPLES.set(head, ">", length % 2**16)
    f.FILE_INTERVAL.set(head, ">", min(1000 * interval, 2**16 - 1))
    Field(3501, "u1").set(head, ">", 1)
    return head.tobytes()
