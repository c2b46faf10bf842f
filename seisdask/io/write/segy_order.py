"""Which traces a SEG-Y output holds, and in what order."""

from dataclasses import dataclass

import numpy as np

from seisdask.io.blocks import in_sort_order, sort_order
from seisdask.io.geometry import padding
from seisdask.io.headers.link import Link
from seisdask.io.headers.source import trace_numbers
from seisdask.io.segy.records import file_of


@dataclass(frozen=True, eq=False)
class Order:
    """Places count traces, and run on from one output to the next."""

    places: np.ndarray  # Of each cell, or -1.
    starts: np.ndarray  # Of the output of each of the `output_origins`, and last the total.
    spare: np.ndarray | None = None  # Which of the link's spare traces are written,
    spare_places: np.ndarray | None = None  # and where.


def output_origins(link: Link, live: np.ndarray, split: bool) -> list[int]:
    """The source file behind each output: with `split`, each that has a trace here, and otherwise the first."""
    known = link.pointers[link.pointers >= 0]
    if not known.size:
        return [0] if live.any() or not link.has_headers else []
    files = file_of(link.source.starts, trace_numbers(known if split else known.min(keepdims=True)))
    return np.flatnonzero(np.bincount(files)).tolist()


def output_order(link: Link, live: np.ndarray, split: bool) -> Order:
    """The source's traces keep their order. New ones go where its sorting would have them, or last if it has none."""
    pointers = link.pointers
    written = (pointers >= 0) | live if link.has_headers else np.ones(pointers.shape, bool)
    order = sort_order(pointers)
    mask = in_sort_order(written, order)
    sequence = in_sort_order(pointers, order)[mask]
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
    in_sort_order(places, order)[mask] = rank
    counts = np.unique(owners, return_counts=True)[1] if split else [sequence.size]
    result = Order(places, np.cumsum([0, *counts]))
    return _with_spare_traces(result, link) if link.source.spare else result


def _with_spare_traces(order: Order, link: Link) -> Order:
    """Each goes back beside its neighbour, if that is in the output."""
    spare = link.spare
    neighbours = padding.neighbours(link.source, spare["number"])
    numbers = trace_numbers(link.pointers)
    present = np.isin(numbers, neighbours) & (numbers >= 0)
    kept = np.isin(neighbours, numbers[present])
    ranked = np.argsort(numbers[present])
    beside = order.places[present][ranked[np.searchsorted(numbers[present][ranked], neighbours[kept])]]
    before = beside + (spare["number"] > neighbours)[kept]  # The place that each is put in front of.
    before = np.maximum.accumulate(before)
    places = order.places + np.searchsorted(before, order.places, side="right")
    starts = order.starts + np.searchsorted(np.sort(beside), order.starts)
    return Order(places, starts, np.flatnonzero(kept), before + np.arange(kept.sum()))


def _owners(files: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Give each new trace (-1) the file of the trace before it, or of the next if only that shares its line."""
    known = np.flatnonzero(files >= 0)
    if not known.size:
        return np.zeros_like(files)
    after = np.searchsorted(known, np.arange(files.size))
    before, after = known[(after - 1).clip(0)], known[after.clip(max=known.size - 1)]
    nearest = np.where((lines[after] == lines) & (lines[before] != lines), after, before)
    return np.where(files >= 0, files, files[nearest])
