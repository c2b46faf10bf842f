"""SEG-Y's sample formats, to and from float32."""

import sys
from dataclasses import dataclass

import numpy as np

from seisdask.core.errors import SeisdaskError, unknown_name

NATIVE = "<" if sys.byteorder == "little" else ">"
IBM, FIXED_POINT, IEEE, DOUBLE = 1, 4, 5, 6
MANY_SPELLINGS = (IBM, FIXED_POINT)  # Formats in which several words have one value.
MOST_ROUNDING = 0.1  # As a share of the RMS. 8-bit data at its usual scale loses a tenth of this.


@dataclass(frozen=True)
class SampleFormat:
    name: str
    kind: str  # As in NumPy: f, i or u.
    width: int


FORMATS = {
    1: SampleFormat("ibm", "f", 4),
    2: SampleFormat("int32", "i", 4),
    3: SampleFormat("int16", "i", 2),
    4: SampleFormat("fixed-gain", "i", 4),
    5: SampleFormat("ieee", "f", 4),
    6: SampleFormat("float64", "f", 8),
    7: SampleFormat("int24", "i", 3),
    8: SampleFormat("int8", "i", 1),
    9: SampleFormat("int64", "i", 8),
    10: SampleFormat("uint32", "u", 4),
    11: SampleFormat("uint16", "u", 2),
    12: SampleFormat("uint64", "u", 8),
    15: SampleFormat("uint24", "u", 3),
    16: SampleFormat("uint8", "u", 1),
}


def format_code(choice: str | int | None) -> int | None:
    """The code of a format that is given by name or by code."""
    if choice is None:
        return None
    names = {form.name: code for code, form in FORMATS.items()}
    known = names | {str(code): code for code in FORMATS} | {"float32": IEEE}
    if str(choice).lower() not in known:
        raise unknown_name("sample format", choice, names)
    return known[str(choice).lower()]


def decode(records: np.ndarray, start: int, code: int, order: str, out: np.ndarray) -> np.ndarray:
    """Fill `out` (traces x samples) from rows of bytes, whose first wanted sample is at byte `start`."""
    form = FORMATS[code]
    if code == IBM:
        from seisdask.io.segy import ibm

        ibm.decode(records.view(np.uint32), start // 4, order != NATIVE, out)
        return out
    raw = records[:, start : start + out.shape[1] * form.width]
    if code == FIXED_POINT:
        words = raw.view(order + "u4")
        values = np.ldexp((words & 0xFFFF).astype(np.int16).astype(float), -((words >> 16) & 0xFF).astype(int))
    elif form.width == 3:
        padded = np.zeros((*out.shape, 4), np.uint8)
        padded[..., slice(0, 3) if order == ">" else slice(1, 4)] = raw.reshape(*out.shape, 3)
        values = padded.view(f"{order}{form.kind}4")[..., 0] >> 8
    else:
        values = raw.view(f"{order}{form.kind}{form.width}")
    with np.errstate(over="ignore", invalid="ignore"):
        np.copyto(out, values, casting="unsafe")
    return out


def decoded(records: np.ndarray, start: int, code: int, order: str) -> np.ndarray:
    """Every sample from byte `start` to the end of each row."""
    count = (records.shape[1] - start) // FORMATS[code].width
    return decode(records, start, code, order, np.empty((len(records), count), np.float32))


def encode(samples: np.ndarray, code: int, order: str) -> np.ndarray:
    """Rows of bytes for rows of float32. Integers are rounded; what a format cannot hold is refused."""
    form = FORMATS[code]
    if code in (IEEE, DOUBLE):
        return samples.astype(f"{order}f{form.width}").view(np.uint8)
    if not np.isfinite(samples).all():
        raise SeisdaskError(
            f"The survey has NaN or infinite samples, which the {form.name} format cannot hold. "
            "Write it with the sample format ieee, or replace them first."
        )
    if code == IBM:
        from seisdask.io.segy import ibm

        words = np.empty(samples.shape, np.uint32)
        ibm.encode(np.ascontiguousarray(samples), order != NATIVE, words)
        return words.view(np.uint8)
    if code == FIXED_POINT:
        gain = np.clip(15 - np.frexp(samples)[1] + (np.frexp(samples)[0] == -0.5), 0, 255) * (samples != 0)
        fraction = _whole(np.ldexp(samples.astype(float), gain), FORMATS[3]).astype(np.int64)
        return ((gain << 16) | (fraction & 0xFFFF)).astype(order + "u4").view(np.uint8)
    whole = _whole(samples, form)
    if form.width != 3:
        return whole.astype(f"{order}{form.kind}{form.width}").view(np.uint8)
    padded = whole.astype(f"{order}{form.kind}4").view(np.uint8).reshape(*samples.shape, 4)
    return padded[..., slice(1, 4) if order == ">" else slice(0, 3)].reshape(len(samples), -1)


def _whole(samples: np.ndarray, form: SampleFormat) -> np.ndarray:
    bits = 8 * form.width
    low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if form.kind == "i" else (0, 2**bits - 1)
    whole = np.rint(samples.astype(np.float64))
    # float32 rounds the largest 32-bit and 64-bit integers up, to just beyond their range.
    if whole.size and (whole.min() < low or whole.max() > float(np.float32(high))):
        raise SeisdaskError(
            f"Samples run from {whole.min():g} to {whole.max():g}, but the {form.name} format holds {low} to "
            f"{high}. Write them with the sample format ieee, or scale them first."
        )
    return np.minimum(whole, high if bits < 64 else np.nextafter(float(high), 0))


def irregular(records: np.ndarray, start: int, code: int, order: str) -> np.ndarray:
    """Which rows may spell a value in a way that `encode` would not. Only MANY_SPELLINGS can."""
    if code != IBM:
        return np.full(len(records), code in MANY_SPELLINGS)
    from seisdask.io.segy import ibm

    return ibm.irregular(records.view(np.uint32), start // 4, order != NATIVE)


def require_fine_rounding(samples: np.ndarray, code: int) -> None:
    """Refuse values so small that a format of whole numbers would keep little of them."""
    if FORMATS[code].kind == "f" or code == FIXED_POINT or not np.isfinite(samples).all():
        return
    energy, lost = (float(np.square(each, dtype=np.float64).sum()) for each in (samples, samples - np.rint(samples)))
    if lost > MOST_ROUNDING**2 * energy:
        raise SeisdaskError(
            f"Samples of RMS {(energy / samples.size) ** 0.5:.3g} would change by {(lost / energy) ** 0.5:.0%} when "
            f"rounded to the {FORMATS[code].name} format. Write them with the sample format ieee, or scale them first."
        )
