"""A file's vertical axis: time or depth, and the interval between its samples."""

from dataclasses import replace

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import USUAL_DT_MS
from seisdask.io.segy import fields as f
from seisdask.io.segy import text
from seisdask.io.segy.trace_file import Notes, TraceFile, is_revision_2

LARGEST_WHOLE_DEPTH_STEP = 50  # A depth step in a header is in whole units up to this, and above it in thousandths.
_LONGEST_SU_TIME_STEP_S = 0.1  # Where nothing else tells, a larger d1 is a depth step.


def with_vertical_axis(
    file: TraceFile, head: bytes, given_interval: float | None, given_vertical: str | None, notes: Notes
) -> TraceFile:
    header = file.sampled_header()
    code, in_trace = f.TRACE_CODE.of(header, file.order), f.INTERVAL.of(header, file.order)
    in_file = f.FILE_INTERVAL.of(head, file.order) if head else in_trace
    step = float(str(np.float32(f.SU_STEP.of(header, file.order))))
    is_unset = not in_file and not in_trace
    has_su_axis = 1e-5 < step < 1e4 and ((file.is_su and is_unset) or (code == f.SU_DEPTH and (file.is_su or is_unset)))

    if given_vertical:
        notes.add(f"The vertical axis is {given_vertical}, as asked.")
        file = replace(file, vertical=given_vertical)
    elif evidence := _depth_evidence(code, step if has_su_axis else 0, head, (in_file, in_trace)):
        notes.add(f"Depth data: {evidence}.")
        file = replace(file, vertical="depth")

    if given_interval:
        notes.add(f"The sample interval is {given_interval:g}, as asked.")
        return replace(file, interval=given_interval, interval_given=True)
    if has_su_axis:
        start, scale = float(str(np.float32(f.SU_START.of(header, file.order)))), su_axis_scale(file.vertical)
        notes.add("The axis is from Seismic Unix's d1 and f1, in bytes 181-188.")
        return replace(file, interval=round(step * scale, 9), float_start=start * scale if abs(start) < 1e7 else 0.0)
    exact = f.FILE_EXACT_INTERVAL.of(head, file.order) if head and is_revision_2(head, file.order) else 0
    stated = exact if 1e-9 < exact < 1e9 else _stated_interval(file, head, in_file, in_trace, notes)
    if stated is None:
        return _with_unstated_interval(file, head, notes)
    if file.vertical == "depth" and stated <= LARGEST_WHOLE_DEPTH_STEP:
        notes.add(f"The depth step of {stated} is taken as whole units, not thousandths.")
        return replace(file, interval=float(stated), interval_unit=1.0)
    return replace(file, interval=stated / 1000)


def su_axis_scale(vertical: str) -> float:
    """From the units of d1 and f1 to ours."""
    return 1.0 if vertical == "depth" else 1000.0


def _depth_evidence(code: int, su_step: float, head: bytes, intervals: tuple[int, int]) -> str | None:
    if text.stated_domain(head) == "time":
        return None
    if code in (f.DEPTH_DOMAIN, f.SU_DEPTH):
        return f"the trace identification code is {code}"
    if su_step > _LONGEST_SU_TIME_STEP_S:
        return f"there is no time interval, and d1 is {su_step:g}"
    words = text.depth_evidence(head, [value for value in intervals if value])
    return words and f"the textual header says {words!r}"


def _stated_interval(file: TraceFile, head: bytes, in_file: int, in_trace: int, notes: Notes) -> int | None:
    """The value of the binary header or of the trace headers, whichever can be believed."""
    stated = [value for value in (in_file, in_trace) if 0 < value < 2**15]
    stated = stated or [value for value in (in_file, in_trace) if value and not _is_negative(value)]
    if not stated or in_file == in_trace:
        return stated[0] if stated else None
    shown = [value - 2**16 if _is_negative(value) else value for value in (in_file, in_trace)]
    conflict = f"The binary header gives a sample interval of {shown[0]} and the trace headers {shown[1]}"
    chosen, reason = (stated[0], "") if len(stated) == 1 else _settled(file, head, in_file, in_trace)
    if chosen is None:
        raise SeisdaskError(
            f"{file.path}: {conflict[0].lower()}{conflict[1:]}, and nothing else says which is right. Pass "
            f"--sample-interval {in_file / 1000:g} or --sample-interval {in_trace / 1000:g}."
        )
    notes.add(f"{conflict}; {chosen} is used{reason}.")
    return chosen


def _is_negative(unsigned: int) -> bool:
    """Whether a 16-bit field is more likely a small or round negative number than a large positive one."""
    negated = 2**16 - unsigned
    return unsigned >= 2**15 and (negated <= LARGEST_WHOLE_DEPTH_STEP or negated % 50 == 0 or negated % 125 == 0)


def _settled(file: TraceFile, head: bytes, in_file: int, in_trace: int) -> tuple[int | None, str]:
    """Of two intervals that could both be right, the one that something else supports, and what does."""
    if {in_file * 1000, in_trace * 1000} & {in_file, in_trace}:
        return max(in_file, in_trace), ", since the other is the same in whole units"
    counts = f.FILE_SAMPLES.of(head, file.order), f.SAMPLES.of(file.sampled_header(), file.order)
    if counts.count(file.samples) == 1 and all(counts):
        return (in_file, in_trace)[counts.index(file.samples)], ", since that header's sample count fits the file"
    if len({f.INTERVAL.of(file.header(trace), file.order) for trace in file.spread(5)} - {0}) > 1:
        return in_file, ", since the trace headers disagree among themselves"
    in_text = round(1000 * (text.stated_interval(head, file.vertical) or 0))
    if in_text in (in_file, in_trace):
        return in_text, ", since the textual header agrees"
    if head[3500:3502] != b"\0\0" and f.FILE_FIXED_LENGTH.of(head, file.order) == 1:
        return in_file, ", since the fixed-length flag gives it to every trace"
    return None, ""


def _with_unstated_interval(file: TraceFile, head: bytes, notes: Notes) -> TraceFile:
    if in_text := text.stated_interval(head, file.vertical):
        notes.add(f"Only the textual header gives a sample interval: {in_text:g}.")
        return replace(file, interval=in_text)
    if file.is_su and file.vertical == "time":
        notes.warn(
            file.path,
            f"No header gives a sample interval. Times are shown at Seismic Unix's default of {USUAL_DT_MS:g} ms, and "
            "the survey can be copied, but anything else needs --sample-interval.",
        )
        return replace(file, interval=USUAL_DT_MS, interval_assumed=True)
    raise SeisdaskError(
        f"{file.path}: no header gives a sample interval. Pass --sample-interval, in ms for time data or in "
        "the survey's own unit for depth."
    )
