"""Where a SEG-Y or Seismic Unix file keeps its traces, worked out from its headers and its size."""

import warnings
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.survey import USUAL_DT_MS
from seisdask.io import storage
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples, text
from seisdask.io.segy.fields import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES

MAX_TEXT_HEADERS = 10_000
MAX_EXTENSIONS = 255


class Notes(list[str]):
    """What was inferred and why. `info` shows them all; the doubtful ones are warnings too."""

    def warn(self, path: str, message: str) -> None:
        if message not in self:
            self.append(message)
            warnings.warn(f"{path}: {message}", SeisdaskWarning, stacklevel=2)

    def add(self, message: str) -> None:
        if message not in self:
            self.append(message)


@dataclass(frozen=True)
class TraceFile:
    """A file of equal records, each a header and then samples."""

    path: str
    size: int
    stamp: str
    order: str
    format: int
    samples: int
    first_byte: int  # 0 in Seismic Unix, which has no file header.
    header_bytes: int = TRACE_HEADER_BYTES
    trailer_bytes: int = 0
    interval: float = 0.0
    interval_unit: float = 0.001  # What 1 in an interval field stands for.
    vertical: str = "time"

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * samples.FORMATS[self.format].width

    @property
    def traces(self) -> int:
        return (self.size - self.first_byte - self.trailer_bytes) // self.record_bytes

    @property
    def fits(self) -> bool:
        return self.traces > 0 and self.start_of(self.traces) + self.trailer_bytes == self.size

    @property
    def is_su(self) -> bool:
        return self.first_byte == 0

    def start_of(self, trace: int) -> int:
        return self.first_byte + trace * self.record_bytes

    def read(self, start: int, count: int) -> bytes:
        return storage.read_bytes(self.path, start, min(start + count, self.size))

    def header(self, trace: int) -> bytes:
        return self.read(self.start_of(trace), TRACE_HEADER_BYTES).ljust(TRACE_HEADER_BYTES, b"\0")

    def sampled_header(self) -> bytes:
        """The first trace's header or, if that states no sampling, as padding does not, one from further in."""
        spread = np.unique(np.linspace(0, self.traces - 1, 17).astype(int)).tolist()
        for header in map(self.header, spread):
            if f.SAMPLES.of(header, self.order) or f.INTERVAL.of(header, self.order):
                return header
        return self.header(0)


def probe(path: str, sample_format: int | None, notes: Notes) -> TraceFile:
    """A file's layout. Only a few kilobytes are read."""
    with storage.explained(path):
        blank = TraceFile(path, *storage.identity(path), ">", sample_format or samples.IEEE, 0, 0)
        head = blank.read(0, FILE_HEADER_BYTES)
        if storage.suffix(path) == ".su":
            layouts = _su_layouts(blank)
        else:
            layouts = _segy_layouts(blank, head, sample_format)
            if not any(layout.fits for layout in layouts):
                layouts = [su for su in _su_layouts(blank) if su.fits and (su.traces == 1 or _is_steady(su))] or layouts
        file = _choose(layouts, blank, head)
        _note_layout(file, head, sample_format, notes)
        return _with_vertical_axis(file, file.read(0, file.first_byte), notes)


def is_revision_2(head: bytes, order: str) -> bool:
    # Little-endian writers differ on whether the revision is two bytes or one 16-bit number.
    return head[3500] == 2 or (order == "<" and head[3500:3502] in (b"\0\2", b"\1\2"))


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
            for count in dict.fromkeys([*counts, f.SAMPLES.of(file.header(0), order)]):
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


def _choose(layouts: list[TraceFile], blank: TraceFile, head: bytes) -> TraceFile:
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
        f"{path}: the file is cut short (truncated) in trace {file.traces + 1}, or has stray bytes at its end. With "
        f"{file.samples} {samples.FORMATS[file.format].name} samples a trace, expected "
        f"{file.start_of(file.traces + 1) + file.trailer_bytes:,} bytes for {file.traces + 1:,} traces or "
        f"{file.start_of(file.traces) + file.trailer_bytes:,} for {file.traces:,}, but it has {size:,}. "
        "Copy or export it again."
    )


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
        notes.warn(file.path, "Samples are in the obsolete format 4, read as integer / 2^gain. Check the amplitudes.")
    elif file.format == samples.IBM:
        count = min(file.samples, 4096)
        skip = file.header_bytes + 4 * ((file.samples - count) // 2)
        spread = np.unique(np.linspace(0, file.traces - 1, 16).astype(int)).tolist()
        raw = b"".join(file.read(file.start_of(trace) + skip, 4 * count) for trace in spread)
        if samples.looks_like_ieee(np.frombuffer(raw, np.uint8), file.order):
            notes.warn(
                file.path,
                "The samples are labelled IBM but look like IEEE floats. They are read as labelled; "
                "if they are IEEE, pass --sample-format ieee.",
            )


def _with_vertical_axis(file: TraceFile, head: bytes, notes: Notes) -> TraceFile:
    header = file.sampled_header()
    evidence = text.depth_evidence(head)
    if f.TRACE_CODE.of(header, file.order) == f.DEPTH_DOMAIN:
        notes.add("Depth data: the trace identification code is 25.")
        file = replace(file, vertical="depth")
    elif evidence:
        notes.add(f"Depth data: the textual header says {evidence!r}.")
        file = replace(file, vertical="depth")

    in_trace = f.INTERVAL.of(header, file.order)
    in_file = f.FILE_INTERVAL.of(head, file.order) if head else in_trace
    exact = f.FILE_EXACT_INTERVAL.of(head, file.order) if head and is_revision_2(head, file.order) else 0
    # Above 32767 a value is either unsigned or a negative one, so it is the last resort.
    stated = [v for v in (in_file, in_trace) if 0 < v < 2**15] or [v for v in (in_file, in_trace) if 0 < v <= 60000]
    if 1e-9 < exact < 1e9:
        stated = [exact]
    elif not stated:
        message = f"No header gives a sample interval; {USUAL_DT_MS:g} ms is assumed."
        notes.warn(file.path, message)
        return replace(file, interval=USUAL_DT_MS)
    elif in_file != in_trace:
        signed = np.array([in_file, in_trace], np.uint16).astype(np.int16)
        message = (
            f"The binary header gives a sample interval of {signed[0]} and the first trace header {signed[1]}; "
            f"{stated[0]} is used."
        )
        if len(stated) == 2:
            notes.warn(file.path, message)
        notes.add(message)
    if file.vertical == "depth" and stated[0] <= 50:
        notes.add(f"The depth step of {stated[0]} is taken as whole units, not thousandths.")
        return replace(file, interval=float(stated[0]), interval_unit=1.0)
    return replace(file, interval=stated[0] / 1000)
