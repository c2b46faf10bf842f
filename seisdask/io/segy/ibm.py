"""IBM System/360 floats: a sign bit, a power of 16 in excess 64, and a 24-bit fraction."""

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from seisdask.core.compiling import compiled


@intrinsic
def _swapped(context, word):  # type: ignore[no-untyped-def]
    return types.uint32(types.uint32), lambda context, builder, signature, args: builder.bswap(args[0])


@numba.njit(inline="always")
def _value(word: np.uint32) -> np.float32:
    # fraction x 16^(exponent - 64) / 2^24, exact in float64, whose power of two is built from its bits.
    power = np.uint64((np.int64((word >> 24) & 0x7F) * 4 - 280 + 1023) << 52) | (np.uint64(word >> 31) << 63)
    return np.float32(np.float64(np.int32(word & 0xFFFFFF)) * np.uint64(power).view(np.float64))


@numba.njit(inline="always")
def _word(value: np.float32) -> np.uint32:
    bits = np.float64(value).view(np.int64)
    sign = (bits >> 32) & 0x80000000
    exponent = (((bits >> 52) & 0x7FF) - 1023 + 260) >> 2
    scale = np.int64((280 - 4 * exponent + 1023) << 52).view(np.float64)
    # Rounding cannot carry: only fractions below 2^23 have bits to lose.
    fraction = np.int32(np.rint(abs(np.float64(value)) * scale))
    return np.uint32(sign if value == 0 else sign | (exponent << 24) | fraction)


@compiled
def decode(raw: np.ndarray, start: int, swap: bool, out: np.ndarray) -> None:
    """Fill each row of `out` from the words of the same row of `raw`, from word `start` on."""
    for trace in range(out.shape[0]):
        words, values = raw[trace, start:], out[trace]
        for i in range(values.size):
            values[i] = _value(_swapped(words[i]) if swap else words[i])


@compiled
def encode(samples: np.ndarray, swap: bool, out: np.ndarray) -> None:
    """The nearest normalised IBM word to each finite sample."""
    for trace in range(samples.shape[0]):
        values, words = samples[trace], out[trace]
        for i in range(values.size):
            word = _word(values[i])
            words[i] = _swapped(word) if swap else word


@compiled
def irregular(raw: np.ndarray, start: int, swap: bool) -> np.ndarray:
    """Which rows have a word that float32 may not give back: unnormalised, or near the ends of its range."""
    found = np.zeros(raw.shape[0], np.bool_)
    for trace in range(raw.shape[0]):
        words = raw[trace, start:]
        odd = False
        for i in range(words.size):
            size = np.uint32((_swapped(words[i]) if swap else words[i]) & 0x7FFFFFFF)
            odd |= (size != 0) & (((size & 0xF00000) == 0) | (size < 0x22000000) | (size >= 0x61000000))
        found[trace] = odd
    return found
