"""Small SEG-Y files, made and taken apart without any of the package's code."""

import struct
from pathlib import Path

import numpy as np

SHORT_FIELDS = {29, 31, 33, 35, 69, 71, 89, 103, 109, 115, 117, 169, 215}
NUMPY_TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}


def noise(*shape, seed=0):
    """Samples that are never zero and that every float format holds exactly."""
    rng = np.random.default_rng(seed)
    return (np.round(rng.normal(size=shape) * 2**15) / 2**13 + 2**-14).astype(np.float32)


def ibm_words(values):
    fraction, exponent = np.frexp(np.abs(values).astype(float))
    power = -(-exponent // 4)
    digits = np.rint(np.ldexp(fraction, exponent - 4 * power + 24)).astype(np.int64)
    return np.where(values == 0, 0, (values < 0) * 2**31 + (power.astype(np.int64) + 64) * 2**24 + digits).astype("u4")


def sample_bytes(trace, code, order):
    if code == 1:
        return ibm_words(trace).astype(order + "u4").tobytes()
    if code == 4:  # With a gain of 2^3.
        return ((3 << 16) + (trace * 8).astype(np.int64) % 2**16).astype(order + "u4").tobytes()
    if code in (7, 15):
        return b"".join(int(v).to_bytes(3, "big" if order == ">" else "little", signed=code == 7) for v in trace)
    return trace.astype(order + NUMPY_TYPES[code]).tobytes()


def text_header(lines=("CLIENT: NORTH SEA OIL",), encoding="cp037"):
    lines = [*lines, *[""] * (40 - len(lines))]
    return "".join(f"C{i:2d} {line}".ljust(80) for i, line in enumerate(lines, 1)).encode(encoding)


def write(
    path, traces, fields=None, *, code=5, order=">", binary=None, text=None, extended=b"", extension=b"", trailer=b""
):
    """`fields` maps a trace header's byte to one value or one a trace; `binary` maps a byte to (type, value)."""
    traces = np.asarray(traces)
    traces = traces.reshape(-1, traces.shape[-1])
    head = bytearray((text or text_header()) + bytes(400))
    stated = {3217: ("H", 2000), 3221: ("H", traces.shape[1] % 2**16), 3225: ("h", code), **(binary or {})}
    for byte, (kind, value) in stated.items():
        struct.pack_into(order + kind, head, byte - 1, value)
    headers = np.zeros((len(traces), 240), np.uint8)
    for byte, values in {115: traces.shape[1], 117: 2000, **(fields or {})}.items():
        width = 2 if byte in SHORT_FIELDS else 4
        column = np.broadcast_to(np.ravel(values), len(traces)).astype(np.int64).astype(f"{order}i{width}")
        headers[:, byte - 1 : byte - 1 + width] = column.view(np.uint8).reshape(-1, width)
    body = b"".join(
        h.tobytes() + extension + sample_bytes(t, code, order) for h, t in zip(headers, traces, strict=True)
    )
    Path(path).write_bytes((b"" if str(path).lower().endswith(".su") else head + extended) + body + trailer)
    return Path(path)


def grid_fields(inline, crossline):
    """Line numbers, a rotated map in centimetres, and vendor bytes that differ in every trace."""
    inline, crossline = np.ravel(inline), np.ravel(crossline)
    x, y = map_position(inline, crossline)
    vendor = {byte: (inline * 7919 + crossline * 104729 + byte) ** 2 % 2**31 for byte in (201, 225, 233, 237)}
    return {189: inline, 193: crossline, 71: -100, 181: x * 100, 185: y * 100, 29: 1, **vendor}


def map_position(inline, crossline):
    return 500_000 + 20.0 * inline + 7.5 * crossline, 6_000_000 - 15.0 * inline + 10.0 * crossline


def cube(path, inlines=range(10, 16), crosslines=range(100, 108), length=20, pick=None, fields=None, data=None, **how):
    """A 3D file and its samples. `pick` lists the cells that are written, in order."""
    inline, crossline = (lines.ravel() for lines in np.meshgrid(inlines, crosslines, indexing="ij"))
    data = noise(len(inlines), len(crosslines), length) if data is None else data
    pick = np.arange(inline.size) if pick is None else np.asarray(pick)
    headers = grid_fields(inline[pick], crossline[pick])
    headers |= fields(inline[pick], crossline[pick]) if callable(fields) else fields or {}
    return write(path, data.reshape(inline.size, -1)[pick], headers, **how), data


def headers(path, length=20, width=4, start=3600):
    return np.frombuffer(Path(path).read_bytes()[start:], np.uint8).reshape(-1, 240 + length * width)[:, :240]


def column(rows, byte, order=">"):
    width = 2 if byte in SHORT_FIELDS else 4
    return rows[:, byte - 1 : byte - 1 + width].copy().view(f"{order}i{width}")[:, 0]


def layers(traces, length=96, seed=0):
    """Flat events that are smooth along the trace, with a little noise."""
    rng = np.random.default_rng(seed)
    wavelet = np.hanning(9) * np.cos(np.arange(-4, 5))
    rows = rng.normal(size=length + 8) + 0.1 * rng.normal(size=(traces, length + 8))
    return np.array([np.convolve(row, wavelet, "valid") for row in rows], np.float32)


def samples(path, length=20, start=3600):
    """Those of a big-endian IEEE file, in its order."""
    return np.fromfile(path, ">f4", offset=start).reshape(-1, 60 + length)[:, 60:]


def float_bits(values):
    """For `fields`, to store floats."""
    return np.asarray(values, np.float32).view(np.int32)
