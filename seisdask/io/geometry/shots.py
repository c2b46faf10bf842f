"""Shot records: whether a file holds them, and their shots, cables and channels."""

import numpy as np

from seisdask.io.geometry.continuity import kind_by_traces
from seisdask.io.geometry.grids import Axis, Geometry, Pair, cells_of, count_changes, count_distinct, rank_within
from seisdask.io.geometry.scan import Scan
from seisdask.io.segy import fields as f
from seisdask.io.segy.trace_file import Notes

_FEWEST_CHANNELS = 4  # Of a cable. Numbers that start again sooner than this are just not in order.


def shot_records(scan: Scan, stacked: bool) -> Pair | None:
    """Record and channel numbers, if that is what bytes 9 (or 17) and 13 hold."""
    has_offsets = scan.varies(f.OFFSET)
    key = f.SOURCE_POINT if has_offsets and scan.varies(f.SOURCE_POINT) and not scan.varies(f.SHOT) else f.SHOT
    if stacked or not scan.is_set(key) or not (has_offsets or scan.varies(f.CHANNEL)):
        return None
    pair = Pair(scan, key, f.CHANNEL)
    records = pair.axes[0]
    if not has_offsets and records.size == 1 and (scan.varies(f.CDP) or not _channels_repeat(pair)):
        return None
    if records.size * 2 > scan.count or (not has_offsets and is_stacked_line(scan, pair)):
        return None
    if not scan.varies(f.CHANNEL):
        return None if scan.varies(f.CDP) or scan.varies(f.CROSSLINE) else pair
    if _channels_repeat(pair):
        # Then only the file's order shows the records.
        is_in_order = count_changes(records.rank) < records.size
        if not is_in_order or (has_offsets and _numbers_the_bins(scan, pair)):
            return None
    sources = Axis.of(scan[f.POSITIONS["source_x"]])
    return pair if count_distinct(cells_of([records, sources])) <= 1.1 * records.size else None


def has_no_shots(scan: Scan) -> bool:
    """Whether bytes 9 and 13, in traces with no offsets and a running CDP number, are plainly not shot and channel.

    Channels count from 1, and a shot's last is far from the next one's first.
    """
    if scan.varies(f.INLINE) or not (scan.varies(f.SHOT) and scan.varies(f.CHANNEL)):
        return False
    if scan.varies(f.POSITIONS["receiver_x"]) or not (np.diff(scan[f.CDP]) > 0).all():
        return False
    pair = Pair(scan, f.SHOT, f.CHANNEL)
    return pair.is_unique and (pair.axes[1].values[0] > 1 or kind_by_traces(scan, pair) == "line")


def _numbers_the_bins(scan: Scan, pair: Pair) -> bool:
    """Whether these are the line numbers of gathers: the traces of a cell then share a CDP, as no two cables' do."""
    cells = Axis.of(cells_of(pair.axes))
    marks = [Axis.of(scan[key]) for key in (f.CDP, f.POSITIONS["cdp_x"]) if scan.varies(key)]
    return any(count_distinct(cells_of([cells, mark])) == cells.size for mark in marks)


def _channels_repeat(pair: Pair) -> bool:
    """By more than a few duplicates."""
    return pair.occupied < 0.9 * pair.traces


def is_stacked_line(scan: Scan, pair: Pair) -> bool:
    """A 2D stack often keeps a shot and a channel from each gather. They form a grid, but only a few wide."""
    long, narrow = (axis.size for axis in pair.axes)
    return narrow <= 4 and long > 4 * narrow and pair.fields[1] == f.CHANNEL and Axis.of(scan[f.CDP]).size == scan.count


def shot_geometry(scan: Scan, pair: Pair, notes: Notes) -> Geometry:
    shot, channel = pair.axes
    key = pair.fields[0]
    notes.add(f"Shot records: no line numbers, and bytes {key.byte}-{key.span.stop} number them.")
    is_running_count = pair.fill_of_lines_present < 0.5 and channel.size > 0.5 * scan.count
    repeat = channel.size > 1 and _channels_repeat(pair)
    cable = _cables(shot, channel) if repeat else None
    if channel.size == 1 or is_running_count or (repeat and cable is None):
        notes.add("Channels are counted in file order: bytes 13-16 do not number the same ones in each shot.")
        return Geometry({"shot": shot, "channel": rank_within(shot.rank)}, {"shot": key})
    channel = channel.filled() if channel.span <= 2 * channel.size else channel
    if cable is None:
        return Geometry({"shot": shot, "channel": channel}, {"shot": key, "channel": f.CHANNEL})
    notes.add(f"Channel numbers repeat in each shot, so there are {cable.size} cables. Each is processed on its own.")
    return Geometry({"shot": shot, "cable": cable, "channel": channel}, {"shot": key, "channel": f.CHANNEL})


def _cables(shot: Axis, channel: Axis) -> Axis | None:
    """Each trace's streamer or receiver line, in the order of the file."""
    steps, same_shot = np.diff(channel.rank), np.diff(shot.rank) == 0
    turn = rank_within(Axis.of(cells_of([shot, channel])).rank)  # How often this channel has come up in this shot.
    moves = steps[same_shot & (steps != 0)]
    if not moves.size or np.mean(np.abs(moves) <= 2) < 0.7:
        return None
    if np.mean(steps[same_shot] == 0) > 0.3 or 0.3 < np.mean(moves > 0) < 0.7:  # Interleaved, or there and back.
        return turn if np.bincount(turn.rank).min() >= 0.8 * np.bincount(turn.rank).max() else None
    # One after another. Counting where the numbers start again is not thrown by a missing channel.
    restarts = np.cumsum(np.r_[0, same_shot & (steps * np.sign(np.median(moves)) <= 0)])
    is_first = np.r_[True, ~same_shot]
    cable = Axis.of(1 + restarts - np.maximum.accumulate(np.where(is_first, restarts, 0)))
    return cable if channel.rank.size >= _FEWEST_CHANNELS * (restarts[-1] + shot.size) else None
