"""Writing a survey as SEG-Y or SU: one file, or one for each file that it came from."""

import os
import shutil
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import xarray as xr

from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.core.region import Region
from seisdask.io import blocks, storage
from seisdask.io.headers.link import Link, is_untouched
from seisdask.io.headers.segy_headers import HeaderRules, Values, map_scalar, trace_values
from seisdask.io.segy import fields as f
from seisdask.io.segy import history_file, samples
from seisdask.io.write.segy_merging import Merger
from seisdask.io.write.segy_order import Order, output_order, output_origins
from seisdask.io.write.segy_records import BlockWrite, Piece, spare_records
from seisdask.io.write.segy_target import Target, choose_encoding, make_target, offset_axes
from seisdask.io.write.uploads import upload
from seisdask.io.write.writer import RunAll, in_threads

NAME = "{name}"


def output_names(link: Link, path: str) -> list[str]:
    """The output of each source file, for a pattern."""
    if not link.has_headers:
        raise SeisdaskError(f"{path}: {NAME} stands for each SEG-Y input's name, but this survey has no such input.")
    return names_for([file.path for file in link.source.files], path)


def names_for(inputs: list[str], pattern: str) -> list[str]:
    names = [pattern.replace(NAME, storage.stem(path)) for path in inputs]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise SeisdaskError(f"Two inputs have the same name, so both would be written to {twice}. Rename one.")
    return names


class SegyWriter:
    """Making one checks the output. The traces are put in order, which is the costly part, only when it is used."""

    has_fixed_chunks = False

    def __init__(
        self,
        survey: xr.DataArray,
        link: Link,
        path: str,
        sample_format: int | None,
        inline_byte: int | None,
        crossline_byte: int | None,
    ) -> None:
        source = link.source
        self._survey, self._link, self._shape, self._split = survey, link, survey.shape, NAME in path
        self._values, keys = trace_values(survey, source)
        moved = _moved_keys(self._values, keys, inline_byte, crossline_byte)
        self._keys = keys | moved
        written = (*(keys if link.has_headers else self._keys).items(), *moved.items())
        self._wanted = self._values["live"] | (self._values.get("interpolated", False) == 1)
        origins = output_origins(link, self._wanted, self._split)
        if not origins:
            raise SeisdaskError(f"{path}: there are no traces in this part of the survey. Check the selection.")
        names = output_names(link, path) if self._split else dict.fromkeys(origins, path)
        self._paths = {origin: names[origin] for origin in origins}
        untouched, scalar = is_untouched(survey, link), map_scalar(self._values, source)
        template = bytes.fromhex(source.template)
        self._rules: list[HeaderRules] = []
        for origin, name in self._paths.items():
            files = [*source.files[origin : origin + 1], *([] if self._split else source.files)]
            encoding = choose_encoding(survey, name, source, files, sample_format, untouched)
            rules = HeaderRules(
                encoding,
                written,
                template,
                source.start,
                source.alignment,
                source.position_fields,
                scalar,
                offset_axes(survey),
            )
            rules.fresh()  # A start time that no header can hold is refused now, not after the work.
            self._rules.append(rules)
        self._require_replaceable()
        self._staging = ""
        self._chosen_chunks: blocks.Chunks = ()

    @cached_property
    def _order(self) -> Order:
        return output_order(self._link, self._wanted, self._split)

    @cached_property
    def _targets(self) -> list[Target]:
        counts = np.diff(self._order.starts).tolist()
        return [
            make_target(self._survey, self._link, origin, path, rules.encoding, count, self._keys)
            for (origin, path), rules, count in zip(self._paths.items(), self._rules, counts, strict=True)
        ]

    @property
    def chunks(self) -> blocks.Chunks:
        return self._chosen_chunks or self._slabs

    @chunks.setter
    def chunks(self, chunks: blocks.Chunks) -> None:
        self._chosen_chunks = chunks

    @cached_property
    def _slabs(self) -> blocks.Chunks:
        record_bytes = max(4 * self._shape[-1], *(rules.encoding.record_bytes for rules in self._rules))
        return blocks.slabs(self._shape, [axis for axis, _ in blocks.sort_order(self._order.places)], record_bytes)

    def begin(self, staging: str, resume: bool) -> bool:
        self._staging = storage.absolute(staging)
        self._done: set[int] = set()
        for target in self._targets:
            if target.history:
                history_file.require_replaceable(target.path)
        if storage.is_url(self._staging):
            if resume and storage.exists(f"{self._staging}/parts/begun"):
                return True
            storage.remove_tree(f"{self._staging}/parts")
            storage.write_file(f"{self._staging}/parts/begun", [b"1"])
            return False
        staged = [(self._staged(index), target) for index, target in enumerate(self._targets)]
        if resume and all(os.path.isfile(name) and os.path.getsize(name) == t.size for name, t in staged):
            return True
        os.makedirs(self._staging, exist_ok=True)
        for name, _ in staged:
            if os.path.exists(name):
                os.remove(name)
        needed, free = sum(target.size for target in self._targets), shutil.disk_usage(self._staging).free
        if needed > free:
            raise SeisdaskError(
                f"{self._targets[0].path} needs {needed:,} bytes, but its disk has {free:,} free. Make room."
            )
        for index, (name, target) in enumerate(staged):
            with open(name, "wb") as stream:
                stream.write(target.head)
                step = max(1, blocks.BLOCK_BYTES // target.encoding.record_bytes)
                for start in range(0, target.traces, step):
                    for place, record in zip(*self._spare_records(index, start, start + step), strict=True):
                        stream.seek(len(target.head) + int(place) * target.encoding.record_bytes)
                        stream.write(record.data)
                stream.seek(target.size - len(target.trailer))
                stream.write(target.trailer)
                stream.truncate(target.size)
        return False

    def block_writer(self, region: Region) -> Callable[[np.ndarray], None]:
        region = tuple(slice(*part.indices(size)[:2]) for part, size in zip(region, self._shape, strict=True))
        space = region[:-1]
        places, pointers = self._order.places[space].ravel(), self._link.pointers[space].ravel()
        ranked = np.argsort(places, kind="stable")
        bounds = np.searchsorted(places[ranked], self._order.starts)
        pieces = []
        for index in np.flatnonzero(np.diff(bounds)).tolist():
            cells = ranked[bounds[index] : bounds[index + 1]]
            remote = storage.is_url(self._staging)
            new = pointers[cells] < 0
            rules = self._rules[index]
            # Positions travel only with the blocks that have a header to make or to mend.
            mends = new.any() or ("interpolated" in self._values and self._values["interpolated"][space].any())
            needed = (
                self._values
                if mends or "shift_offset_x" in self._values
                else ["live", *(name for name, _ in rules.keys)]
            )
            pieces.append(
                Piece(
                    path=self._part(index, region) if remote else self._staged(index),
                    first_byte=len(self._targets[index].head),
                    rules=rules,
                    cells=cells.astype(np.int32),
                    places=places[cells] - places.dtype.type(self._order.starts[index]),
                    new=new,
                    records=None if new.all() else self._link.records(pointers[cells]),
                    values={name: _unbroadcast(self._values[name][space]) for name in needed},
                )
            )
        return BlockWrite(tuple(part.stop - part.start for part in region), pieces)

    def commit(self, run_all: RunAll = in_threads) -> None:
        self._require_replaceable()
        for index, target in enumerate(self._targets):
            if index in self._done:
                continue
            history_file.remove(target.path)
            if storage.is_url(target.path):
                self._upload(index, target, run_all)
            else:
                os.makedirs(os.path.dirname(target.path), exist_ok=True)
                os.replace(self._staged(index), target.path)
            self._done.add(index)
        for target in self._targets:
            if target.history:
                history_file.write(target.path, target.head, target.size, target.history)

    def _spare_records(self, index: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The places and the records, within a stretch of one output, of the traces that have no cell."""
        order, rules = self._order, self._rules[index]
        if order.spare is None or order.spare_places is None:
            return np.empty(0, np.int64), np.empty((0, rules.encoding.record_bytes), np.uint8)
        low, high = order.starts[index : index + 2]
        own = slice(*np.searchsorted(order.spare_places, [low + start, min(low + stop, high)]))
        # Nothing was removed from them, so that the result and what was removed add up to the input.
        silent = any(step["operation"] == "removed" for step in history.steps(self._survey))
        return order.spare_places[own] - low, spare_records(self._link, order.spare[own], rules, silent)

    def _staged(self, index: int) -> str:
        return f"{self._staging}/{index}.traces"

    def _part(self, index: int, region: Region) -> str:
        return f"{self._staging}/parts/{index}-" + "-".join(str(part.start) for part in region)

    def _upload(self, index: int, target: Target, run_all: RunAll) -> None:
        """An object cannot be written in places, so each block is a part, and the parts are merged in order."""
        low, high = self._order.starts[index : index + 2]
        parts = []
        for region in blocks.regions(self.chunks):
            places = np.sort(self._order.places[region[:-1]], axis=None)
            places = places[(places >= low) & (places < high)] - places.dtype.type(low)
            if places.size:
                parts.append((self._part(index, region), places))
        upload(target.path, target.size, Merger(target, parts, partial(self._spare_records, index)).stretch, run_all)

    def _require_replaceable(self) -> None:
        for path in self._paths.values():
            if storage.is_folder(path):
                raise SeisdaskError(f"{path} is a folder, so it will not be replaced. Choose another name.")
            if not storage.suffix(path) and storage.exists(path) and not _is_segy(path):
                raise SeisdaskError(f"{path} exists and is not SEG-Y, so it will not be replaced. Choose another name.")


def _is_segy(path: str) -> bool:
    """Whether a file has SEG-Y's binary header, even if it is cut short."""
    head = storage.read_bytes(path, 0, f.FILE_HEADER_BYTES)
    return len(head) == f.FILE_HEADER_BYTES and any(f.FILE_FORMAT.of(head, order) in samples.FORMATS for order in "><")


def _moved_keys(
    values: Values, keys: dict[str, f.Field], inline_byte: int | None, crossline_byte: int | None
) -> dict[str, f.Field]:
    """The fields that the user chose for the output's line numbers."""
    if inline_byte is None and crossline_byte is None:
        return {}
    asked = {"inline": inline_byte, "crossline": crossline_byte}
    bytes_ = [keys.get(name, f.KEYS[name]).byte if byte is None else byte for name, byte in asked.items()]
    moved = {name: key for name, key in zip(asked, f.line_fields(*bytes_), strict=True) if asked[name] is not None}
    vital = [f.TRACE_CODE, f.MAP_SCALAR, f.DELAY, f.SAMPLES, f.INTERVAL]
    if values.keys() & {"offset", *f.OFFSET_VECTOR}:
        vital += [f.OFFSET, *(field for name, field in f.OFFSET_VECTOR.items() if name in values)]
    for name, key in moved.items():
        if name not in values:
            raise SeisdaskError(f"The survey has no {name} numbers to write at byte {key.byte}. Leave that byte out.")
        if any(f.share_bytes(key, field) for field in vital):
            raise SeisdaskError(
                f"The {name} number cannot go at byte {key.byte}: readers need what is there. "
                "Usual places are 189 and 193, or 9 and 21."
            )
    return moved


def _unbroadcast(values: np.ndarray) -> np.ndarray:
    return values[tuple(slice(None) if stride else slice(1) for stride in values.strides)].copy()
