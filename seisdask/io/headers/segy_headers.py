"""Trace headers for output: the source's, amended only where the survey differs, or else new ones."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.positions import MIDPOINT_SHIFTS, OFFSET_SHIFTS, SHIFTS
from seisdask.core.survey import SEPARATE_DIMS, SPACE_DIMS, over_traces
from seisdask.io.geometry import positions
from seisdask.io.headers.source import Source
from seisdask.io.segy import fields as f
from seisdask.io.segy.alignment import Alignment
from seisdask.io.segy.fields import Field
from seisdask.io.segy.trace_file import TraceFile
from seisdask.io.segy.vertical import su_axis_scale
from seisdask.io.write.segy_target import Encoding

Values = dict[str, np.ndarray]
DESCRIPTIVE = (*f.POSITIONS, "offset", "offset_x", "offset_y", "azimuth", "fold", "component", *SHIFTS)


def trace_values(survey: xr.DataArray, source: Source) -> tuple[Values, dict[str, Field]]:
    """The coordinates that headers record, spread over the traces, and the field of each that is a key."""
    space = [str(dim) for dim in survey.dims[:-1]]
    names = {name: name for name in (*f.KEYS, *DESCRIPTIVE, "live", "interpolated") if name in survey.coords}
    keys = dict(source.keys)
    if not source.files:
        # Dimensions with names of the user's own stand for the usual ones, so that the grid survives.
        mixed = [dim for dim in space if dim not in SEPARATE_DIMS]
        usual = SPACE_DIMS.get(len(mixed), ()) if len(mixed) > 1 else ("cdp",)
        ours = (*f.KEYS, *DESCRIPTIVE, "trace", "gather_trace")
        names |= {new: dim for dim, new in zip(mixed, usual, strict=False) if dim not in ours and new not in names}
        keys = {name: key for name, key in f.KEYS.items() if name in names}
    if OFFSET_SHIFTS[0] in names:  # The header's offset is the trace's own, and not its ring's.
        keys.pop("offset", None)
    if "component" in names and not np.isin(survey["component"].values, (0, f.SEISMIC, *f.COMPONENTS)).all():
        del names["component"]  # The user's own labels, and not trace codes.
    if "gather_trace" in space:
        names["gather_trace"] = "gather_trace"
    values = {}
    for name, coordinate in names.items():
        coord = survey[coordinate]
        if coord.dtype.kind not in "fiub":
            raise SeisdaskError(f"SEG-Y headers hold numbers, but {coordinate} holds {coord.dtype}. Write Zarr.")
        if name in keys and name != "offset" and (np.nan_to_num(coord.values) % 1).any():
            raise SeisdaskError(
                f"SEG-Y headers hold whole {name} numbers, but {coordinate} has fractions. Renumber it, or write Zarr."
            )
        if name in f.POSITIONS and coord.ndim:
            axes = [survey[dim].values for dim in coord.dims]
            known = coord.values.astype(np.float64, copy=False)
            if source.files and not known.all():  # Zero is what a position is when nobody has set it.
                known = np.where(known == 0, np.nan, known)
            coord = coord.copy(data=positions.filled(known, axes))
        values[name] = over_traces(survey, coord)
    return values, {name: key for name, key in keys.items() if name in values}


def map_scalar(values: Values, source: Source) -> int:
    """The scalar for new positions: the source's, or the finest down to centimetres that holds them."""
    if source.position_fields:
        return int(f.MAP_SCALAR.of(bytes.fromhex(source.template), ">"))
    names = [name for name in (*f.POSITIONS, "offset_x", "offset_y") if name in values]
    reach = {name: float(np.fmax.reduce(np.abs(values[name]), axis=None, initial=0)) for name in names}
    largest = max(reach.values(), default=0) + max(reach.get("offset_x", 0), reach.get("offset_y", 0))
    return next((scalar for scalar in (-100, -10) if largest * -scalar < 2**31), 1)


@dataclass(frozen=True)
class HeaderRules:
    """What to write into the trace headers of one output file."""

    encoding: Encoding
    keys: tuple[tuple[str, Field], ...]  # A later one wins where two share bytes.
    template: bytes
    source_start: float
    alignment: Alignment | None  # The source's.
    position_fields: tuple[str, ...]
    map_scalar: int
    offset_axes: tuple[float, ...]

    def amended(self, file: TraceFile, records: np.ndarray) -> np.ndarray:
        """Source headers, in the output's byte order and with its sampling."""
        encoding = self.encoding
        headers = records[:, : encoding.header_bytes]
        headers = headers.copy() if file.order == encoding.order else f.swap_byte_order(headers)
        # Seismic Unix has no file header, so there each trace must tell the truth.
        converted = encoding.is_su != file.is_su
        order, shift = encoding.order, encoding.start - self.source_start
        if encoding.su_axis:
            if shift or converted or encoding.resamples(file):
                self._set_sampling(headers)
            return headers
        if converted or encoding.resamples(file):
            self._set_sampling(headers)
        scalars = 1 if file.is_su else f.time_scalar(f.TIME_SCALAR.get(headers, order))
        if file.float_start is not None or (self.alignment and self.alignment.shifts and not encoding.own_delays):
            self._set_delay(headers, np.full(len(headers), encoding.start), scalars)
        elif shift or converted:
            self._set_delay(headers, f.scaled(f.DELAY.get(headers, order), scalars) + shift, scalars)
        if converted and encoding.is_su and encoding.vertical == "depth":  # Nothing else in SU can say so.
            f.TRACE_CODE.set(headers, order, f.SU_DEPTH, np.isin(f.TRACE_CODE.get(headers, order), (0, f.SEISMIC)))
        return headers

    def fresh(self) -> np.ndarray:
        """The header from which each new trace starts."""
        encoding, order = self.encoding, self.encoding.order
        header = np.zeros((1, encoding.header_bytes), np.uint8)
        if self.template:
            typical = np.frombuffer(self.template, np.uint8)[None, : encoding.header_bytes]
            typical = typical if order == ">" else f.swap_byte_order(typical)
            names = [slice(end - 8, end) for end in range(480, encoding.header_bytes + 1, 240)]
            for span in (f.MAP_UNITS.span, f.EXTENSION_COUNT.span, *names):
                header[:, span] = typical[:, span]
        self._set_sampling(header)
        if not encoding.su_axis:
            self._set_delay(header, np.array([encoding.start]), 1)
        return header

    def finish(self, headers: np.ndarray, new: np.ndarray, places: np.ndarray, values: Values) -> np.ndarray:
        """Complete the `new` headers, mark the interpolated ones, and write the keys into all but padding.

        Returns which traces are new or newly interpolated.
        """
        order = self.encoding.order
        filled = values.get("interpolated", np.zeros(len(headers), bool)).astype(bool)
        filled &= f.DATA_USE.get(headers, order) != f.INTERPOLATED
        numbered = [field.get(headers, order) != 0 for name, field in self.keys if name != "offset"]
        padding = ~new & ~np.any(numbered, axis=0) & bool(numbered)
        new = new | (padding & filled)
        padding &= ~filled & ~values["live"]
        if new.any():
            headers[new] = self.fresh()
            for field in (f.LINE_SEQUENCE, f.FILE_SEQUENCE):
                field.set(headers, order, places[new] % (2**31 - 1) + 1, new)
            f.TRACE_CODE.set(headers, order, f.DEAD, new)
            for name, field in (("fold", f.FOLD), ("gather_trace", f.GATHER_TRACE)):
                if name in values:
                    field.set(headers, order, np.nan_to_num(values[name][new]).clip(max=2**15 - 1), new)
        # A dead trace's header often has its line numbers and nothing else.
        unplaced = new | (filled & ~headers[:, 72:88].any(axis=1) & ~headers[:, 180:188].any(axis=1))
        if OFFSET_SHIFTS[0] in values:  # A binned trace may have moved since its header was made.
            unplaced = unplaced | ~padding
        if unplaced.any():
            rows = headers[unplaced]
            self._set_positions(rows, {name: np.nan_to_num(column[unplaced]) for name, column in values.items()})
            if self.encoding.su_axis:  # It shares its bytes with the CDP's position.
                self._set_sampling(rows)
            headers[unplaced] = rows
        made = filled | (new & values["live"])
        f.TRACE_CODE.set(headers, order, values["component"][made] if "component" in values else self._live_code, made)
        f.DATA_USE.set(headers, order, f.INTERPOLATED, filled)
        for name, field in self.keys:
            known = ~np.isnan(values[name]) & ~padding
            field.set(headers, order, values[name][known], known)
        return new | filled

    @property
    def _has_float_positions(self) -> bool:
        if not self.position_fields:
            return False
        x, y = (f.POSITIONS[f"{self.position_fields[0]}_{part}"].of(self.template, ">") for part in "xy")
        return bool(f.are_floats(np.array([x]), np.array([y]), self.map_scalar)[0])

    @property
    def _live_code(self) -> int:
        typical = f.TRACE_CODE.of(self.template, ">") if self.template else f.SEISMIC
        if typical in (f.DEPTH_DOMAIN, f.SU_DEPTH, *f.COMPONENTS):
            return int(typical)
        return f.SU_DEPTH if self.encoding.is_su and self.encoding.vertical == "depth" else f.SEISMIC

    def start_at_their_samples(self, headers: np.ndarray, rows: np.ndarray, traces: np.ndarray) -> None:
        """Where each trace has its own delay, give new ones the delay of their first sample that is not zero."""
        encoding = self.encoding
        first = np.argmax(traces != 0, axis=1).clip(max=traces.shape[1] - encoding.samples)
        chosen = headers[rows]
        scalars = 1 if encoding.is_su else f.time_scalar(f.TIME_SCALAR.get(chosen, encoding.order))
        self._set_delay(chosen, np.floor(encoding.start + first * encoding.interval + 1e-6), scalars)
        headers[rows] = chosen

    def _set_positions(self, headers: np.ndarray, values: Values) -> None:
        order = self.encoding.order
        f.MAP_SCALAR.set(headers, order, self.map_scalar)
        places = {name: values[name] for name in f.POSITIONS if name in values}
        x, y = (
            values.get(name, 0) + values.get(shift, 0)
            for name, shift in zip(f.OFFSET_VECTOR, OFFSET_SHIFTS, strict=True)
        )
        for index, part in enumerate("xy"):
            middle = places.get(f"cdp_{part}", np.zeros(len(headers)))
            if all(name in values for name in f.OFFSET_VECTOR):
                along, across = self.offset_axes[index::2]
                half = (x * along + y * across) / 2
                true = middle + values.get(MIDPOINT_SHIFTS[0], 0) * along + values.get(MIDPOINT_SHIFTS[1], 0) * across
                places |= {f"source_{part}": true - half, f"receiver_{part}": true + half}
                f.OFFSET_VECTOR[f"offset_{part}"].set(headers, order, values[f"offset_{part}"] * 1000.0)
            for owner in self.position_fields:
                places.setdefault(f"{owner}_{part}", middle)
        for name, place in places.items():
            field = Field(f.POSITIONS[name].byte, "f4" if self._has_float_positions else "i4")
            field.set(headers, order, f.scaled(place, -self.map_scalar))
        if "offset" in values and OFFSET_SHIFTS[0] not in values:
            f.OFFSET.set(headers, order, values["offset"])
        elif "offset_x" in values or "offset_y" in values:
            f.OFFSET.set(headers, order, np.hypot(x, y))

    def _set_sampling(self, headers: np.ndarray) -> None:
        encoding, order = self.encoding, self.encoding.order
        f.SAMPLES.set(headers, order, encoding.short_fields[0])
        if encoding.su_axis:
            f.SU_STEP.set(headers, order, encoding.interval / su_axis_scale(encoding.vertical))
            f.SU_START.set(headers, order, encoding.start / su_axis_scale(encoding.vertical))
            return
        f.INTERVAL.set(headers, order, encoding.short_fields[1])
        if f.has_exact_fields(headers):
            for field, value in (
                (f.EXACT_SAMPLES, encoding.samples),
                (f.EXACT_INTERVAL, encoding.interval_field),
            ):
                field.set(headers, order, value, field.get(headers, order) != 0)

    def _set_delay(self, headers: np.ndarray, delays: np.ndarray, present: np.ndarray | int) -> None:
        """Under the present time scalar if that can hold the delays, since it scales the statics and mutes too."""
        order = self.encoding.order
        times = {field: f.scaled(field.get(headers, order), present) for field in f.SCALED_TIMES}
        times[f.DELAY] = delays
        for scalar in [1] if self.encoding.is_su else [present, 1, -10, -100, -1000, 10, 100, 1000]:
            stored = {field: f.scaled(values, -scalar) for field, values in times.items()}
            exact = np.abs(stored[f.DELAY] - np.rint(stored[f.DELAY])).max() < 1e-3
            if exact and all(np.abs(values).max() < 2**15 for values in stored.values()):
                for field, values in stored.items():
                    field.set(headers, order, values)
                stale = f.time_scalar(f.TIME_SCALAR.get(headers, order)) != scalar
                f.TIME_SCALAR.set(headers, order, np.broadcast_to(scalar, stale.shape)[stale], stale)
                return
        raise SeisdaskError(
            f"A trace header cannot hold a first sample at {delays[0]:g}. Start the survey on a whole number "
            "below 32768, or write it as Zarr."
        )
