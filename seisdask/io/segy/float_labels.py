"""Whether a file's 4-byte floats are what its header calls them: IBM or IEEE, and in which byte order.

Two signs tell IBM from IEEE.

1. IBM writers normalise, so the first hexadecimal digit of a fraction is not zero. It is zero in about one IEEE word
   of twelve.
2. Seismic samples cross zero, so small values are evenly spread: the magnitude at the 32nd percentile is about 16 times
   that at the 2nd. IEEE words read as IBM are roughly squared, which makes that 256; the reverse makes it 4.

The first raises the doubt. The label is overruled only if the second agrees, and otherwise the file is refused.
So is one whose values have one sign, as velocities and envelopes do, since the second says nothing of those.
"""

from dataclasses import replace

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io import storage
from seisdask.io.segy import samples
from seisdask.io.segy.trace_file import Notes, TraceFile

_TRACES, _WORDS, _WORDS_A_TRACE = 16, 8192, 4096  # What is read. A disk gives more traces, if they are short.
# Among this many distinct IEEE values, all would look normalised in fewer than one file of a million.
_FEWEST_DISTINCT = 200
_FEWEST_AT_AN_EDGE = 3
_EVEN_SPREAD = (8, 64)  # Round 16. Wider above, because amplitudes that decay with time stretch it.
_USUAL_EXPONENTS = (0x24, 0x5C)  # The top 7 bits of IEEE values from 1e-17 to 1e17.


def with_true_format(file: TraceFile, format_given: bool, notes: Notes) -> TraceFile:
    if file.format not in (samples.IBM, samples.IEEE):
        return file
    words = _sampled_words(file)
    if np.count_nonzero(words & 0xFFFFFF) < 16:
        return file
    if _share_absurd(words) > 0.3 and _share_absurd(words.byteswap()) < 0.02:
        notes.add("The samples are in the other byte order than the headers: only so do they make sense.")
        file, words = replace(file, swapped_samples=True), words.byteswap()
    if format_given:
        return file
    label = samples.FORMATS[file.format].name
    if min(np.mean(words >> 24 == byte) for byte in (0, 0xFF)) > 0.3:  # Small numbers of either sign.
        raise SeisdaskError(
            f"{file.path}: the samples are labelled {label}, but look like integers. Pass --sample-format int32, "
            f"or --sample-format {label} if the label is right."
        )
    is_ibm = file.format == samples.IBM
    if not (_look_like_ieee(words) if is_ibm else _look_like_ibm(words)):
        return file
    other = samples.IEEE if is_ibm else samples.IBM
    name = samples.FORMATS[other].name
    labelled_fits, other_fits = (
        _cross_zero(words) and _is_even_near_zero(_values(words, code)) for code in (file.format, other)
    )
    is_coarse = np.unique(words).size < words.size / 4  # As 8-bit data is. Its steps blur the second sign.
    # Some IBM writers do not normalise. No IEEE writer does, and raw records can fit the wrong reading by chance.
    if is_ibm and labelled_fits and not other_fits and not is_coarse:
        return file
    if labelled_fits or not other_fits:
        raise SeisdaskError(
            f"{file.path}: the samples are labelled {label}, but their bits look like {name} floats. Pass "
            f"--sample-format {name}, or --sample-format {label} if the label is right."
        )
    notes.warn(file.path, f"The samples are labelled {label}, but are plainly {name} floats, and are read as such.")
    return replace(file, format=other)


def _sampled_words(file: TraceFile) -> np.ndarray:
    """Words that are not zero, from the middle of traces all through the file."""
    count = min(file.samples, _WORDS_A_TRACE)
    skip = file.header_bytes + 4 * ((file.samples - count) // 2)
    traces = _TRACES if storage.is_url(file.path) else min(max(_TRACES, _WORDS // count), 4 * _TRACES)
    raw = b"".join(file.read(file.start_of(trace) + skip, 4 * count) for trace in file.spread(traces))
    words = np.frombuffer(raw, file.order + "u4").astype(np.uint32)
    return words[(words & 0x7FFFFFFF) != 0]


def _exponents(words: np.ndarray) -> np.ndarray:
    return (words >> 24) & 0x7F


def _share_absurd(words: np.ndarray) -> float:
    exponents = _exponents(words)
    return float(np.mean((exponents < _USUAL_EXPONENTS[0]) | (exponents > _USUAL_EXPONENTS[1])))


def _look_like_ieee(words: np.ndarray) -> bool:
    unnormalised = (words & 0xF00000) == 0
    if np.mean(unnormalised & ((words & 0xFFFFFF) != 0)) < 0.01:
        return False
    # An IBM writer that does not normalise keeps to one exponent, or leaves most words so.
    return bool(np.mean(unnormalised) < 0.5 and np.ptp(_exponents(words)) > 0)


def _cross_zero(words: np.ndarray) -> bool:
    return bool(0.2 < np.mean(words >> 31) < 0.8)


def _look_like_ibm(words: np.ndarray) -> bool:
    words = words[(words & 0xFFFFFF) != 0]  # Some IBM writers give zero an exponent.
    if ((words & 0xF00000) == 0).any():
        return False
    distinct = np.unique(words & 0x7FFFFFFF)
    # Values of the lowest exponent may just not reach down to where IEEE words look unnormalised.
    higher = np.count_nonzero(_exponents(distinct) > _exponents(distinct).min())
    if higher >= _FEWEST_DISTINCT and _cross_zero(words):
        return True
    # Values of one sign may lie in layers, either side of there. But IBM words run up to an exponent's end and go on
    # from the next one's start, which as IEEE is a gap with sharp edges from 2 to 2.25, times a power of 4.
    below, above = (
        np.bincount(_exponents(distinct[near]), minlength=128)
        for near in ((distinct & 0xFFFFFF) >= 0xF00000, (distinct & 0xFFFFFF) < 0x120000)
    )
    if distinct.size >= _FEWEST_DISTINCT and (np.minimum(below[:-1], above[1:]) >= _FEWEST_AT_AN_EDGE).any():
        return True
    # 8-bit data has few values, but they are whole numbers in one reading only.
    as_ibm, as_ieee = (_values(distinct, code) for code in (samples.IBM, samples.IEEE))
    return bool(distinct.size >= 30 and as_ibm.max() <= 2**15 and not (as_ibm % 1).any() and (as_ieee % 1).any())


def _values(words: np.ndarray, code: int) -> np.ndarray:
    return samples.decoded(words.view(np.uint8)[None], 0, code, samples.NATIVE)[0]


def _is_even_near_zero(values: np.ndarray) -> bool:
    if not np.isfinite(values).all():
        return False
    low, high = np.percentile(np.abs(values), [2, 32])
    return bool(_EVEN_SPREAD[0] * low < high < _EVEN_SPREAD[1] * low)
