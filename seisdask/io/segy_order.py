"""Which traces a SEG-Y output holds, and in what order."""

import numpy as np

from seisdask.io.blocks import sort_order
from seisdask.io.link import Link
from seisdask.io.records import file_of
from seisdask.io.source import trace_numbers


def output_order(link: Link, live: np.ndarray, split: bool) -> tuple[np.ndarray, dict[int, int]]:
    """Each cell's place in the output, or -1; and how many traces each source file's output takes.

    The source's traces keep their order. New ones go where the source's sorting would have them, or last
    if it has none. With `split`, places run on from one source file's output to the next.
    """
    pointers = link.pointers
    sourced = pointers >= 0
    written = sourced | live if link.has_headers else np.ones(pointers.shape, bool)
    order = sort_order(pointers)
    axes = [axis for axis, _ in order]
    flips = tuple(slice(None, None, direction) for _, direction in order)

    def as_sorted(grid: np.ndarray) -> np.ndarray:
        return grid.transpose(axes)[flips]

    mask = as_sorted(written)
    sequence = as_sorted(pointers)[mask]
    new = sequence < 0
    known = sequence[~new]
    owners = np.zeros(1, np.int64)
    if split:
        owners = _owners(file_of(link.source.starts, trace_numbers(sequence)), np.nonzero(mask)[0])
    rank = np.arange(sequence.size, dtype=np.int32 if sequence.size < 2**31 else np.int64)
    if (known[1:] < known[:-1]).any():
        keys = [np.where(new, np.iinfo(np.int64).max, sequence), *([owners] if split else [])]
        rank[np.lexsort(keys)] = rank.copy()
    elif split:
        rank[np.argsort(owners, kind="stable")] = rank.copy()
    places = np.full(pointers.shape, -1, rank.dtype)
    as_sorted(places)[mask] = rank
    if split:
        return places, {index: int(count) for index, count in enumerate(np.bincount(owners)) if count}
    first = int(file_of(link.source.starts, trace_numbers(known.min()))) if known.size else 0
    return places, {first: sequence.size} if sequence.size else {}


def _owners(files: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Give each new trace (-1) the file of the trace before it, or of the next if only that shares its line."""
    known = np.flatnonzero(files >= 0)
    if not known.size:
        return np.zeros_like(files)
    after = np.searchsorted(known, np.arange(files.size))
    before, after = known[(after - 1).clip(0)], known[after.clip(max=known.size - 1)]
    nearest = np.where((lines[after] == lines) & (lines[before] != lines), after, before)
    return np.where(files >= 0, files, files[nearest])
