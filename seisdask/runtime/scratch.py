"""Finished tiles in storage, until they are blended."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from seisdask.core.region import Index, Region, common_part, shape_of
from seisdask.engine.tally import Tally
from seisdask.engine.tiles import Tiling
from seisdask.io.folder import Folder


def name_of(index: Index) -> str:
    return ".".join(map(str, index))


@dataclass(frozen=True)
class Scratch:
    """A tile is little-endian float32, with its axes in `order`. Its tally is written last, and marks it done."""

    stage: Folder
    order: tuple[int, ...]

    @classmethod
    def at(cls, stage: Folder, tiling: Tiling, block_chunks: Sequence[Sequence[int]] | None) -> "Scratch":
        """The axis along which blocks are thinnest goes first, so that a block's part of a tile is one short range."""
        (stage / "tiles").make()
        (stage / "tallies").make()
        if (kept := stage.read("axes.json")) is None:
            sizes = zip(block_chunks or tiling.chunks, tiling.tile_shape, strict=True)
            shares = [min(1, max(chunks) / size) for chunks, size in sizes]
            kept = json.dumps(np.argsort(shares, kind="stable").tolist()).encode()
            stage.write("axes.json", kept)
        return cls(stage, tuple(json.loads(kept)))

    def kept(self) -> set[Index]:
        names = (self.stage / "tiles").names() & (self.stage / "tallies").names()
        return {tuple(map(int, name.split("."))) for name in names}

    def tally_without(self, tiles: Iterable[Index]) -> Tally:
        """What earlier runs counted, apart from in the tiles that will be computed again."""
        total, tallies = Tally(), self.stage / "tallies"
        for name in tallies.names() - set(map(name_of, tiles)):
            total.add(Tally(**{**json.loads(tallies.read(name) or "{}"), "kernel_seconds": 0.0}))
        return total

    def write(self, tile: Index, samples: np.ndarray, tally: Tally) -> None:
        stored = np.ascontiguousarray(samples.transpose(self.order), "<f4")
        (self.stage / "tiles").write(name_of(tile), stored.data.cast("B"))
        (self.stage / "tallies").write(name_of(tile), json.dumps(asdict(tally)).encode())

    def read(self, tile: Index, extent: Region, part: Region) -> np.ndarray:
        """A part of the tile that covers `extent`."""
        rows, *rest = (common_part(extent, part)[axis] for axis in self.order)
        row = [shape_of(extent)[axis] for axis in self.order[1:]]
        width = 4 * math.prod(row)
        stored = (self.stage / "tiles").read_range(name_of(tile), rows.start * width, rows.stop * width)
        return np.frombuffer(stored, "<f4").reshape(-1, *row)[:, *rest].transpose(np.argsort(self.order))

    def remove(self, tile: Index) -> None:
        (self.stage / "tiles").remove(name_of(tile))
