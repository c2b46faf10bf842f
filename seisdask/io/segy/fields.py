"""Fields of SEG-Y headers. Bytes count from 1, as in the standard."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from seisdask.core.errors import SeisdaskError

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
TRACE_HEADER_BYTES = 240
_LEAST_FLOAT_BITS = 2**29  # As an integer, any float that could be a position is larger than this.


class Field(NamedTuple):
    byte: int
    type: str = "i4"

    @property
    def span(self) -> slice:
        return slice(self.byte - 1, self.byte - 1 + int(self.type[1:]))

    def get(self, headers: np.ndarray, order: str) -> np.ndarray:
        """This field of each row of bytes."""
        return headers[..., self.span].view(order + self.type)[..., 0].astype(self.type)

    def set(self, headers: np.ndarray, order: str, values: Any, rows: Any = ...) -> None:
        if self.type[0] != "f":
            values = np.rint(values)
            limits = np.iinfo(self.type)
            if not np.all((values >= limits.min) & (values <= limits.max)):
                raise SeisdaskError(
                    f"Header bytes {self.byte}-{self.span.stop} hold {limits.min} to {limits.max}, but this "
                    f"survey needs {np.min(values):g} to {np.max(values):g} there. Write it as Zarr."
                )
        headers[..., self.span].view(order + self.type)[..., 0][rows] = values

    def of(self, header: bytes, order: str) -> Any:
        """This field of one header."""
        return self.get(np.frombuffer(header, np.uint8), order).item()


# The trace header.
LINE_SEQUENCE, FILE_SEQUENCE = Field(1), Field(5)
SHOT, CHANNEL, SOURCE_POINT, CDP, GATHER_TRACE = Field(9), Field(13), Field(17), Field(21), Field(25)
TRACE_CODE, FOLD, DATA_USE = Field(29, "i2"), Field(33, "i2"), Field(35, "i2")
OFFSET = Field(37)
MAP_SCALAR, MAP_UNITS = Field(71, "i2"), Field(89, "i2")
DELAY, TIME_SCALAR = Field(109, "i2"), Field(215, "i2")
SCALED_TIMES = tuple(Field(byte, "i2") for byte in range(95, 115, 2))
SAMPLES, INTERVAL = Field(115, "u2"), Field(117, "u2")
WEIGHT = Field(169, "i2")
SU_STEP, SU_START = Field(181, "f4"), Field(185, "f4")  # Seismic Unix's d1 and f1.
INLINE, CROSSLINE = Field(189), Field(193)
POSITIONS = {
    "source_x": Field(73),
    "source_y": Field(77),
    "receiver_x": Field(81),
    "receiver_y": Field(85),
    "cdp_x": Field(181),
    "cdp_y": Field(185),
}
KEYS = {
    "inline": INLINE,
    "crossline": CROSSLINE,
    "offset": OFFSET,
    "cdp": CDP,
    "shot": SHOT,
    "channel": CHANNEL,
}

# Where a binned survey of ours keeps its two offset coordinates, in thousandths.
OFFSET_VECTOR = {"offset_x": Field(233), "offset_y": Field(237)}

SEISMIC, DEAD, DUMMY, DEPTH_DOMAIN, SU_DEPTH = 1, 2, 3, 25, 130  # Values of TRACE_CODE.
COMPONENTS = tuple(range(11, 18))  # Pressure; vertical, crossline and inline; and those three rotated.
AUXILIARY = (*range(4, 11), *range(18, 23))  # Time break, uphole, sweep, gun signatures, vibrator signals.
INTERPOLATED = 9999  # Our value of DATA_USE. The standard has only 1, production, and 2, test.

# Revision 2's first extension, which follows the trace header. A value that is not zero overrides.
EXACT_POSITIONS = {
    name: Field(240 + byte, "f8") for name, byte in zip(POSITIONS, (97, 105, 113, 121, 161, 169), strict=True)
}
EXACT_SAMPLES, EXACT_INTERVAL = Field(240 + 137, "u4"), Field(240 + 145, "f8")
EXTENSION_COUNT = Field(240 + 157, "u2")
EXTENSION_NAMES = (b"SEG00001", "SEG00001".encode("cp037"))

# The binary header.
FILE_INTERVAL, FILE_SAMPLES, FILE_FORMAT = Field(3217, "u2"), Field(3221, "u2"), Field(3225, "i2")
FILE_LINE = Field(3205)
FILE_ENSEMBLE_TRACES, FILE_AUXILIARY_TRACES = Field(3213, "i2"), Field(3215, "i2")
FILE_FOLD, FILE_SORTING, FILE_MAP_UNIT = Field(3227, "i2"), Field(3229, "i2"), Field(3255, "i2")
UNSORTED, AS_RECORDED, CDP_GATHERS, STACKED = 0, 1, 2, 4  # Values of FILE_SORTING.
# All the fields of revision 0: job, line and reel, then sampling, sorting, sweep, units and polarity.
FILE_DESCRIPTION = (*map(Field, (3201, 3205, 3209)), *(Field(byte, "i2") for byte in range(3213, 3261, 2)))
FILE_EXACT_SAMPLES, FILE_EXACT_INTERVAL, FILE_BYTE_ORDER = Field(3269), Field(3273, "f8"), Field(3297, "u4")
FILE_FIXED_LENGTH, FILE_TEXT_COUNT = Field(3503, "i2"), Field(3505, "i2")
FILE_EXTENSIONS = (Field(3507, "i2"), Field(3507))  # Revision 2.1 shortened the field.
FILE_TRACES, FILE_FIRST_TRACE, FILE_TRAILERS = Field(3513, "u8"), Field(3521, "u8"), Field(3529)

# Runs of equal fields, as (width, count).
_STANDARD = [(4, 7), (2, 4), (4, 8), (2, 2), (4, 4), (2, 46), (4, 5), (2, 2), (4, 1), (2, 5), (4, 1), (2, 1)]
_STANDARD += [(4, 1), (2, 2), (1, 8)]
_EXTENSION = [(8, 17), (4, 2), (8, 1), (4, 1), (2, 2), (8, 2), (1, 64)]
_WIDTHS = [width for width, count in _STANDARD + _EXTENSION for _ in range(count)]
_ENDS = np.cumsum(_WIDTHS)
_SWAP = np.concatenate([end - 1 - np.arange(width) for end, width in zip(_ENDS, _WIDTHS, strict=True)])


def clear_revision_2(head: np.ndarray) -> None:
    """Zero the bytes of a file header that revision 2 assigns."""
    head[3260:3300] = head[3506:3532] = 0


def has_exact_fields(headers: np.ndarray) -> bool:
    """Whether these rows of trace headers, without their samples, have revision 2's first extension."""
    return bytes(headers[0, 472:480]) in EXTENSION_NAMES


def swap_byte_order(headers: np.ndarray) -> np.ndarray:
    """Trace headers in the other byte order. Swapping twice gives every byte back."""
    index = np.arange(headers.shape[1])
    index[: _SWAP.size] = _SWAP[: index.size]
    return np.ascontiguousarray(headers[:, index])


def line_fields(inline_byte: int | None, crossline_byte: int | None) -> tuple[Field, Field]:
    """The fields that a user named. They have four bytes, unless the standard or their spacing says two."""
    chosen = (
        INLINE.byte if inline_byte is None else inline_byte,
        CROSSLINE.byte if crossline_byte is None else crossline_byte,
    )
    adjacent = abs(chosen[0] - chosen[1]) == 2
    short = {int(end) - 1 for end, width in zip(_ENDS, _WIDTHS, strict=True) if width == 2 and end <= 180}
    inline, crossline = (Field(b, "i2" if adjacent or b in short or b == 239 else "i4") for b in chosen)
    for name, field in (("inline", inline), ("crossline", crossline)):
        if field.byte < 1 or field.span.stop > TRACE_HEADER_BYTES:
            raise SeisdaskError(f"--{name}-byte is {field.byte}, but a header's fields start at 1 to 237.")
    if share_bytes(inline, crossline):
        raise SeisdaskError(
            f"The inline at byte {inline.byte} and the crossline at byte {crossline.byte} overlap. "
            "Give --inline-byte and --crossline-byte a field each."
        )
    return inline, crossline


def share_bytes(first: Field, second: Field) -> bool:
    return first.span.start < second.span.stop and second.span.start < first.span.stop


def scaled(values: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    """Values under a SEG-Y scalar: a positive one multiplies, a negative one divides, and zero is one."""
    factor = np.asarray(scalar, np.float64)
    return values * np.maximum(factor, 1) / np.maximum(-factor, 1)


def are_floats(x: np.ndarray, y: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    """Which positions, given as the int32 words of x and y, are IEEE floats.

    Floats from 0.01 to a billion have the bits of integers near a billion. No map has those, unless they are
    thousandths; nor in hundredths, for both x and y.
    """
    sizes = [np.abs(np.array(words, np.int32).view(np.float32)) for words in (x, y)]
    with np.errstate(invalid="ignore"):
        like = [(size > 0.01) & (size < 1e9) for size in sizes]
        one = (like[0] & (sizes[1] == 0)) | (like[1] & (sizes[0] == 0))
    return (like[0] & like[1] & (scalar > -1000)) | (one & (scalar > -100))


def position_of(name: str, column: Callable[[Field], np.ndarray]) -> np.ndarray:
    """One of `POSITIONS`, with its scalar applied. `column` gives the traces' values of a header field."""
    words = {part: column(POSITIONS[name[:-1] + part]) for part in "xy"}
    values, scalar = words[name[-1]], column(MAP_SCALAR)
    if np.abs(values, dtype=np.int64).max(initial=0) > _LEAST_FLOAT_BITS:
        floats = are_floats(words["x"], words["y"], scalar)
        values = np.where(floats, np.where(floats, values, 0).astype(np.int32).view(np.float32), values)
    return scaled(values, scalar)


def time_scalar(values: np.ndarray | int) -> np.ndarray:
    """Bytes 215-216 were free before revision 1, so only a power of ten counts as a scalar."""
    return np.where(np.isin(np.abs(values), (10, 100, 1000, 10000)), values, 1)
