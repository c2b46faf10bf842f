"""Where a SEG-Y or Seismic Unix file keeps its traces, worked out from its headers and its size."""

from dataclasses import replace
from itertools import product

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io import storage
from seisdask.io.segy import fields as f
from seisdask.io.segy import history_file, samples, text
from seisdask.io.segy.fields import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES
from seisdask.io.segy.float_labels import with_true_format
from seisdask.io.segy.other_formats import other_format
from seisdask.io.segy.trace_file import Notes, TraceFile, is_revision_2
from seisdask.io.segy.vertical import with_vertical_axis

MAX_TEXT_HEADERS = 10_000
MAX_EXTENSIONS = 255
# What tapes and transfers pad a file with: nulls, line ends, DOS's end-of-file mark, and ASCII and EBCDIC spaces.
_FILLER = b"\0\r\n\x1a @\xff"


def probe(
    path: str,
    sample_format: int | None,
    notes: Notes,
    sample_interval: float | None = None,
    vertical: str | None = None,
) -> TraceFile:
    """A file's layout and sampling. Only a few traces are read. What the user gave takes the place of the headers."""
    with storage.explained(path):
        blank = TraceFile(path, *storage.identity(path), ">", sample_format or samples.IEEE, 0, 0)
        head = blank.read(0, FILE_HEADER_BYTES)
        try:
            file = _choose(_layouts(blank, head, sample_format), blank, head, notes)
        except SeisdaskError:
            if name := other_format(head, storage.suffix(path)):
                raise SeisdaskError(
                    f"{path} is a {name} file, which seisdask does not read. Export it as SEG-Y."
                ) from None
            raise
        _note_layout(file, head, sample_format, notes)
        file = with_true_format(file, bool(sample_format), notes)
        head = file.read(0, file.first_byte)
        file = replace(file, history=history_file.read(path, head, file.size))
        return with_vertical_axis(file, text.with_history_file(head, file.history), sample_interval, vertical, notes)


def _layouts(blank: TraceFile, head: bytes, sample_format: int | None) -> list[TraceFile]:
    if storage.suffix(blank.path) == ".su":
        return _su_layouts(blank)
    layouts = _segy_layouts(blank, head, sample_format)
    if any(layout.fits for layout in layouts):
        return layouts
    return [su for su in _su_layouts(blank) if su.fits and (su.traces == 1 or _is_steady(su))] or layouts


def _su_layouts(blank: TraceFile) -> list[TraceFile]:
    layouts = [replace(blank, order=o, samples=f.SAMPLES.of(blank.header(0), o)) for o in "<>"]
    layouts = [layout for layout in layouts if layout.samples]
    # A count such as 257 or 1028 reads the same both ways. Small header values then tell the order.
    words = np.frombuffer(blank.header(0)[:28] + blank.header(0)[116:118] * 2, np.uint8)
    return sorted(layouts, key=lambda su: np.log1p(np.abs(words.view(su.order + "i4").astype(float))).sum())


def _segy_layouts(blank: TraceFile, head: bytes, sample_format: int | None) -> list[TraceFile]:
    """Every layout that the headers might mean, the most literal first."""
    if len(head) < FILE_HEADER_BYTES:
        return []
    if f.FILE_BYTE_ORDER.of(head, ">") == 0x02010403:
        raise SeisdaskError(f"{blank.path}: its bytes are swapped in pairs. Export it as big-endian SEG-Y.")
    labelled = [order for order in "><" if f.FILE_FORMAT.of(head, order) in samples.FORMATS]
    layouts = []
    for order in labelled or ("><" if sample_format else ""):
        file = replace(blank, order=order, format=sample_format or f.FILE_FORMAT.of(head, order))
        counts, extensions, trailers = [f.FILE_SAMPLES.of(head, order)], [0], [0]
        starts = [FILE_HEADER_BYTES + TEXT_BYTES * _text_headers(file, head), FILE_HEADER_BYTES]
        if is_revision_2(head, order):
            counts.insert(0, f.FILE_EXACT_SAMPLES.of(head, order))
            starts.insert(0, f.FILE_FIRST_TRACE.of(head, order))
            claimed = [field.of(head, order) for field in f.FILE_EXTENSIONS]
            extensions = [count for count in claimed if 0 < count <= MAX_EXTENSIONS] + extensions
            trailers.insert(0, f.FILE_TRAILERS.of(head, order))
        for start, extra, trailer in product(*map(dict.fromkeys, (starts, extensions, trailers))):
            if not FILE_HEADER_BYTES <= start <= file.size:
                continue
            file = replace(file, first_byte=start, header_bytes=TRACE_HEADER_BYTES * (1 + extra))
            # A count over 65,535 is in revision 2's fields, which some writers fill without stating the revision.
            long_counts = [f.FILE_EXACT_SAMPLES.of(head, order)]
            if extra:
                long_counts.append(f.EXACT_SAMPLES.of(file.read(start, 480).ljust(480, b"\0"), order))
            long_counts = [count for count in long_counts if 2**16 <= count <= file.size]
            for count in dict.fromkeys([*counts, f.SAMPLES.of(file.header(0), order), *long_counts]):
                layout = replace(file, samples=max(count, 0), trailer_bytes=max(trailer, 0) * TEXT_BYTES)
                rest = file.size - layout.start_of(f.FILE_TRACES.of(head, order))
                if trailer < 0 and rest > 0 and rest % TEXT_BYTES == 0:  # An unstated number of trailers.
                    layout = replace(layout, trailer_bytes=rest)
                layouts += [layout] if count > 0 else []
    return layouts


def _text_headers(file: TraceFile, head: bytes) -> int:
    count = f.FILE_TEXT_COUNT.of(head, file.order)
    if count != -1:
        return max(count, 0)
    for index in range(MAX_TEXT_HEADERS):
        page = file.read(FILE_HEADER_BYTES + index * TEXT_BYTES, TEXT_BYTES)
        if "ENDTEXT))" in "".join(text.cards(page)).upper().replace(" ", ""):
            return index + 1
        if len(page) < TEXT_BYTES or not text.is_text(page):
            break
    return 0


def _is_steady(file: TraceFile) -> bool:
    """Whether headers recur where this layout expects them: their sample count and interval repeat."""
    last = (file.size - file.trailer_bytes - file.first_byte - TRACE_HEADER_BYTES) // file.record_bytes
    marks = {file.header(trace)[114:118] for trace in {0, 1, min(2, max(last, 1))}}
    return last > 0 and len(marks) == 1 and len(set(marks.pop())) > 1


def _choose(layouts: list[TraceFile], blank: TraceFile, head: bytes, notes: Notes) -> TraceFile:
    path, size = blank.path, blank.size
    steady = [layout for layout in layouts if _is_steady(layout)]
    # A layout can fit the size by chance, so where headers are seen to recur, they decide. One that
    # steps over some of them recurs too, so the shortest and earliest wins.
    steady = [layout for layout in steady if layout.header(0)[114:118] == steady[0].header(0)[114:118]]
    steady.sort(key=lambda layout: (layout.record_bytes, layout.first_byte))
    fitting = [layout for layout in steady or layouts if layout.fits]
    fitting = [layout for layout in fitting if not steady or layout.record_bytes == steady[0].record_bytes]
    if layouts and not steady:
        _require_true_width((fitting or layouts)[0])
    if not fitting and layouts and (stray := _stray_bytes((steady or layouts)[0], bool(steady))):
        file = (steady or layouts)[0]
        fitting = [replace(file, trailer_bytes=file.trailer_bytes + stray)]
        notes.add(f"{stray:,} stray byte(s) follow the last whole trace, and are kept.")
    if fitting:
        file = fitting[0]
        promised = f.FILE_TRACES.of(head, file.order) if not file.is_su and is_revision_2(head, file.order) else 0
        if file.traces < promised < 2**36:
            raise SeisdaskError(
                f"{path}: the file is cut short. Its header promises {promised:,} traces "
                f"({file.start_of(promised):,} bytes), but it has {file.traces:,} ({size:,} bytes). Copy it again."
            )
        return file
    if not layouts:
        raise _not_segy(blank, head)
    file = (steady or layouts)[0]
    if size - file.trailer_bytes <= file.first_byte:
        raise SeisdaskError(
            f"{path}: the file has headers but no traces. It has {size:,} bytes, and one trace would make it "
            f"{file.start_of(1):,}. Copy or export it again."
        )
    require_equal_lengths(file, 0)
    if file.is_su and not steady:
        raise _not_segy(blank, head)
    raise SeisdaskError(
        f"{path}: the file is cut short (truncated) in trace {file.traces + 1}. With "
        f"{file.samples} {samples.FORMATS[file.format].name} samples a trace, expected "
        f"{file.start_of(file.traces + 1) + file.trailer_bytes:,} bytes for {file.traces + 1:,} traces or "
        f"{file.start_of(file.traces) + file.trailer_bytes:,} for {file.traces:,}, but it has {size:,}. "
        "Copy or export it again."
    )


def _stray_bytes(file: TraceFile, is_steady: bool) -> int:
    """How many bytes follow the last whole trace, if they are not the start of another."""
    if file.traces < 1 or file.trailer_bytes:
        return 0
    count = file.size - file.start_of(file.traces)
    first, last = file.header(0), file.header(file.traces - 1)
    if first[114:118] != last[114:118] or (file.is_su and not is_steady):  # The records are not all of this length.
        return 0
    if count >= TRACE_HEADER_BYTES:
        is_padding = is_steady and not file.read(file.size - count, count).strip(_FILLER)
        return count if is_padding else 0
    rest = file.read(file.size - count, count)
    # A header that was cut has the bytes that the first and the last have in common.
    shared = [rest[i] == first[i] for i in range(count) if first[i] == last[i]]
    is_header = count >= 4 and bool(rest.strip(_FILLER)) and sum(shared) > 0.8 * len(shared)
    return 0 if is_header else count


def _require_true_width(file: TraceFile) -> None:
    for code in (samples.IEEE, *samples.FORMATS):
        other = replace(file, format=code)
        if other.fits and _is_steady(other):
            raise SeisdaskError(
                f"{file.path}: the samples are labelled {samples.FORMATS[file.format].name}, but the trace headers lie "
                f"{other.record_bytes:,} bytes apart, not {file.record_bytes:,}. Pass the true format, such as "
                f"--sample-format {samples.FORMATS[code].name}."
            )


def _not_segy(blank: TraceFile, head: bytes) -> SeisdaskError:
    if storage.suffix(blank.path) == ".su":
        reason = "no sample count in its first header leads to a second trace or to its end"
    elif len(head) < FILE_HEADER_BYTES:
        reason = f"the headers alone take {FILE_HEADER_BYTES:,} bytes"
    elif any(f.FILE_FORMAT.of(head, order) in samples.FORMATS for order in "><"):
        reason = "neither its binary header nor a trace header gives a sample count"
    else:
        reason = (
            f"bytes 3225-3226 hold {f.FILE_FORMAT.of(head, '>')}, which is no sample format (if only that is "
            "wrong, pass --sample-format)"
        )
    return SeisdaskError(f"{blank.path} is not a SEG-Y or SU file: it has {blank.size:,} bytes, and {reason}.")


def require_equal_lengths(file: TraceFile, trace: int) -> None:
    """Refuse a file in which, from `trace` on, each header's own sample count leads to the next header."""
    width, interval = samples.FORMATS[file.format].width, f.INTERVAL.of(file.header(0), file.order)
    position, end = file.start_of(trace), file.size - file.trailer_bytes
    counts: list[int] = []
    while position + TRACE_HEADER_BYTES <= end and len(counts) < (64 if storage.is_url(file.path) else 20_000):
        header = file.read(position, TRACE_HEADER_BYTES)
        if f.INTERVAL.of(header, file.order) != interval or not f.SAMPLES.of(header, file.order):
            return
        counts.append(f.SAMPLES.of(header, file.order))
        position += file.header_bytes + counts[-1] * width
    usual = file.samples if trace else counts[0] if counts else 0
    odd = next((i for i, count in enumerate(counts) if count != usual), None)
    if odd is not None and (position == end or odd < len(counts) - 1):
        raise SeisdaskError(
            f"{file.path}: its traces vary in length. Trace {trace + odd + 1} has {counts[odd]} samples "
            f"({file.header_bytes + counts[odd] * width:,} bytes) where {usual} "
            f"({file.header_bytes + usual * width:,} bytes) were expected. Export it with one trace length."
        )


def _note_layout(file: TraceFile, head: bytes, sample_format: int | None, notes: Notes) -> None:
    if file.order == "<":
        notes.add("Little-endian: the headers make sense only in that byte order.")
    if file.is_su:
        return
    stated = f.FILE_SAMPLES.of(head, file.order), f.SAMPLES.of(file.sampled_header(), file.order)
    if set(stated) != {file.samples}:
        notes.add(
            f"The binary header says {stated[0]} samples and the first trace header {stated[1]}; "
            f"{file.samples} fits the file's size."
        )
    if file.first_byte > FILE_HEADER_BYTES:
        notes.add(f"{(file.first_byte - FILE_HEADER_BYTES) // TEXT_BYTES} extended textual header(s), kept.")
    if file.header_bytes > TRACE_HEADER_BYTES:
        notes.add(f"{file.header_bytes // TRACE_HEADER_BYTES - 1} trace header extension(s) a trace, kept.")
    if sample_format:
        notes.add(f"Samples are read as {samples.FORMATS[file.format].name}, as asked.")
    elif file.format == samples.FIXED_POINT:
        notes.add("Samples are in the obsolete format 4, and are read as integer / 2^gain.")
