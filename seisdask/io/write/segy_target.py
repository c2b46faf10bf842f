"""One SEG-Y or SU output file: its sample format, its sampling and its file header."""

import textwrap
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from seisdask._version import __version__
from seisdask.core import history
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.survey import OFFSET_DIMS, require_known_interval, sample_interval
from seisdask.io import storage
from seisdask.io.headers.file_header import head_and_trailer, head_of
from seisdask.io.headers.link import Link
from seisdask.io.headers.source import Source
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples, text
from seisdask.io.segy.fields import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES, Field
from seisdask.io.segy.trace_file import TraceFile, is_revision_2
from seisdask.io.segy.vertical import LARGEST_WHOLE_DEPTH_STEP

MAX_SHORT = 2**16 - 1
INTERPOLATED_NOTE = f"Interpolated traces have {f.INTERPOLATED} in bytes 35-36"


@dataclass(frozen=True)
class Encoding:
    """How the records of an output are laid out."""

    is_su: bool
    order: str
    format: int
    header_bytes: int
    samples: int
    interval: float
    interval_unit: float
    start: float
    vertical: str
    own_delays: bool = False  # Each trace goes back to its own delay and length, from the survey's longer axis.
    su_axis: bool = False  # The axis is in Seismic Unix's d1 and f1.

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * samples.FORMATS[self.format].width

    @property
    def interval_field(self) -> float:
        return round(self.interval / self.interval_unit, 6)

    @property
    def short_fields(self) -> tuple[int, int]:
        """The sample count and interval for the 16-bit fields. Revision 2 has room for what does not fit."""
        interval = round(self.interval_field)
        return (self.samples if self.samples <= MAX_SHORT else 0), (interval if interval <= MAX_SHORT else 0)

    @property
    def needs_revision_2(self) -> bool:
        return self.short_fields != (self.samples, self.interval_field)

    def resamples(self, file: TraceFile) -> bool:
        """Whether the sampling differs from what a source file's headers state."""
        restated = file.interval_given or (file.float_start is not None and not self.su_axis)
        return restated or (file.samples, file.interval) != (self.samples, self.interval)


@dataclass(frozen=True)
class Target:
    path: str
    encoding: Encoding
    traces: int
    head: bytes
    trailer: bytes
    history: tuple[str, ...] = ()  # For the history file.

    @property
    def size(self) -> int:
        return len(self.head) + self.traces * self.encoding.record_bytes + len(self.trailer)


def choose_encoding(
    survey: xr.DataArray, path: str, source: Source, origins: list[TraceFile], asked: int | None, untouched: bool
) -> Encoding:
    """The encoding of the files that the traces come from, wherever it can hold them."""
    is_su, vertical = storage.suffix(path) == ".su", str(survey.dims[-1])
    first = origins[0] if origins else None
    formats = {file.format for file in origins}
    code = asked or (formats.pop() if len(formats) == 1 and not is_su else samples.IEEE)
    if is_su and code != samples.IEEE:
        raise SeisdaskError(f"{path}: Seismic Unix files hold IEEE floats only. Leave the sample format out.")
    if not asked and not untouched and samples.FORMATS[code].kind != "f":
        warnings.warn(
            f"{path}: the input holds {samples.FORMATS[code].name} samples. The output holds IEEE floats, so that "
            "nothing is rounded or clipped.",
            SeisdaskWarning,
            stacklevel=2,
        )
        code = samples.IEEE
    if is_su and first and first.header_bytes > TRACE_HEADER_BYTES:
        warnings.warn(
            f"{path}: Seismic Unix has no room for the trace header extensions.",
            SeisdaskWarning,
            stacklevel=2,
        )
    if not (is_su and first and survey.shape[-1] == first.samples):  # Then the headers must state it.
        require_known_interval(survey)
    interval = sample_interval(survey)
    is_whole = first and first.interval_unit == 1 and interval % 1 == 0 and interval <= LARGEST_WHOLE_DEPTH_STEP
    start = float(survey[vertical].values[0])
    # NMO moves events out of the times that a trace was recorded for.
    own_delays = (
        first is not None
        and (survey.shape[-1], start, interval) == (source.shifted_samples, source.start, first.interval)
        and all(step["operation"] != "nmo" for step in history.steps(survey))
    )
    encoding = Encoding(
        is_su=is_su,
        order=first.order if first and first.is_su == is_su else "<" if is_su else ">",
        format=code,
        header_bytes=first.header_bytes if first and not is_su else TRACE_HEADER_BYTES,
        samples=first.samples if first and own_delays else survey.shape[-1],
        interval=interval,
        interval_unit=1.0 if is_whole else 0.001,
        start=start,
        vertical=vertical,
        own_delays=own_delays,
        su_axis=bool(is_su and first and first.float_start is not None),
    )
    if is_su and (encoding.samples > MAX_SHORT if encoding.su_axis else encoding.needs_revision_2):
        raise SeisdaskError(
            f"{path}: Seismic Unix cannot hold {encoding.samples} samples at {interval:g} ms. Write SEG-Y or Zarr."
        )
    return encoding


def make_target(
    survey: xr.DataArray,
    link: Link,
    origin: int,
    path: str,
    encoding: Encoding,
    traces: int,
    keys: dict[str, Field],
) -> Target:
    """`origin` is the source file whose header this one takes."""
    if encoding.is_su:
        from_su = link.has_headers and link.source.files[origin].is_su
        return Target(path, encoding, traces, b"", head_and_trailer(link.source, origin)[1] if from_su else b"")
    file = link.source.files[origin] if link.has_headers and not link.source.files[origin].is_su else None
    steps = text.history_lines(history.without_folders(history.steps(survey)))
    marked = bool(steps) and "interpolated" in survey.coords and survey["interpolated"].values.any()
    if file is None:
        (head, lines), trailer = _head_for_new_traces(survey, encoding, keys), b""
    else:
        head, trailer = head_and_trailer(link.source, origin)
        head = text.with_history_file(head, file.history)
        moved = [name for name in ("inline", "crossline") if keys.get(name) != link.source.keys.get(name)]
        steps += [f"seisdask wrote the {name} number at byte {keys[name].byte}" for name in moved if name in keys]
        lines = [f"DOMAIN: {encoding.vertical.upper()}"] * _needs_its_domain_stated(link.source, file, encoding, head)
    if marked and not any(card.endswith(INTERPOLATED_NOTE) for card in text.all_cards(head)):
        lines.append(INTERPOLATED_NOTE)
    order = encoding.order
    whole, beside = text.split_history_file(text.with_lines(head, steps, lines) if steps or lines else head)
    binary, rest = np.frombuffer(whole[:FILE_HEADER_BYTES], np.uint8).copy(), whole[FILE_HEADER_BYTES:]

    if file is None or link.pointers.max() < 0:  # No trace is one of the source's, so nor are its gathers.
        _describe_gathers(binary, order, survey)
    f.FILE_FORMAT.set(binary, order, encoding.format)
    revision_2 = is_revision_2(head, order)
    resampled = file is None or encoding.resamples(file)
    if resampled:
        if encoding.needs_revision_2 and not revision_2:
            f.clear_revision_2(binary)
            binary[3500:3502] = 2, 0
            f.FILE_BYTE_ORDER.set(binary, order, 0x01020304)
            revision_2 = True
        f.FILE_SAMPLES.set(binary, order, encoding.short_fields[0])
        f.FILE_INTERVAL.set(binary, order, encoding.short_fields[1])
    if revision_2:
        updates: dict[Field, float] = {
            f.FILE_TRACES: traces,
            f.FILE_FIRST_TRACE: FILE_HEADER_BYTES + len(rest),
        }
        if file is not None and traces == file.traces:
            del updates[f.FILE_TRACES]
        if file is not None:
            del updates[f.FILE_FIRST_TRACE]
        if resampled:
            updates |= {
                f.FILE_EXACT_SAMPLES: encoding.samples,
                f.FILE_EXACT_INTERVAL: encoding.interval_field,
            }
        for field, value in updates.items():
            if field.get(binary, order) or encoding.needs_revision_2:
                field.set(binary, order, value)
    return Target(path, encoding, traces, binary.tobytes() + rest, trailer, tuple(beside))


def _needs_its_domain_stated(source: Source, file: TraceFile, encoding: Encoding, head: bytes) -> bool:
    if encoding.vertical != file.vertical or source.options.get("vertical"):
        return text.stated_domain(head) != encoding.vertical
    # A depth step in the text shows depth only while it is the file's step.
    if encoding.vertical == "time" or not (encoding.resamples(file) or source.header_array):
        return False
    return not text.depth_evidence(head, [encoding.short_fields[1]])


def offset_axes(survey: xr.DataArray) -> tuple[float, ...]:
    """The unit vectors on the map along which offset_x and then offset_y are measured."""
    return tuple(map(float, survey.attrs.get("offset_axes", (1, 0, 0, 1))))


def _head_for_new_traces(survey: xr.DataArray, encoding: Encoding, keys: dict[str, Field]) -> tuple[bytes, list[str]]:
    """The header that the survey inherited, or else a new one; and the lines that it needs on the new traces."""
    places = [*(f"{name.upper()} {key.byte}" for name, key in keys.items()), "CDP X/Y 181/185"]
    layout = textwrap.wrap(", ".join(places), text.CARD - 5 - len(text.NEW_HEADERS))
    layout = [f"{text.NEW_HEADERS} {line}" for line in layout]
    if {"offset_x", "offset_y"} <= set(survey.coords) and "azimuth" not in survey.dims:
        layout += [text.OFFSET_VECTORS, text.OFFSET_AXES + "".join(f" {v:.12f}" for v in offset_axes(survey))]
    domain = f"DOMAIN: {encoding.vertical.upper()}"
    if inherited := head_of(survey):
        raw = text.without_layout(inherited)
        if bool(text.depth_evidence(raw, [encoding.short_fields[1]])) != (encoding.vertical == "depth"):
            layout.append(domain)
    else:
        unit = " MS" if encoding.vertical == "time" else ""
        sampling = f"{encoding.samples} SAMPLES, EVERY {encoding.interval:g}{unit} FROM {encoding.start:g}{unit}"
        raw = text.new_text([f"WRITTEN BY SEISDASK {__version__}", domain, sampling]).ljust(FILE_HEADER_BYTES, b"\0")
    head = np.frombuffer(raw, np.uint8).copy()
    head[3500:3502] = 1, 0
    f.FILE_FIXED_LENGTH.set(head, encoding.order, 1)
    f.FILE_TEXT_COUNT.set(
        head, encoding.order, (len(text.split_history_file(raw)[0]) - FILE_HEADER_BYTES) // TEXT_BYTES
    )
    return head.tobytes(), layout


def _describe_gathers(head: np.ndarray, order: str, survey: xr.DataArray) -> None:
    gathers = [size for dim, size in survey.sizes.items() if dim in OFFSET_DIMS]
    if gathers or "shot" in survey.dims:
        sorting = f.AS_RECORDED if "shot" in survey.dims else f.CDP_GATHERS
    else:
        sorting = f.UNSORTED if "trace" in survey.dims else f.STACKED
    f.FILE_SORTING.set(head, order, sorting)
    f.FILE_AUXILIARY_TRACES.set(head, order, 0)
    for field in (f.FILE_ENSEMBLE_TRACES, f.FILE_FOLD):
        field.set(head, order, min(int(np.prod(gathers)), 2**15 - 1))
