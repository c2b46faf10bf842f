"""The parts of finished tiles that wait in storage for the blocks that they add to."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from seisdask.core.region import Index, common_part, shape_of
from seisdask.engine.tally import Tally
from seisdask.engine.tiles import Tiling
from seisdask.io import storage
from seisdask.io.folder import Folder
from seisdask.runtime.block_map import BlockMap

Kept = tuple[Index, bool]  # A file: a tile, and whether it has the parts in the tile's own blocks or its margins.


def name_of(index: Index) -> str:
    return ".".join(map(str, index)) or "0"  # A single number has no axes.


@dataclass(frozen=True)
class Scratch:
    """A file holds a tile's part of one block after another, as little-endian float32."""

    stage: Folder
    chunks: tuple[tuple[int, ...], ...]
    map: BlockMap

    @classmethod
    def at(cls, stage: Folder, tiling: Tiling, chunks: Sequence[Sequence[int]]) -> "Scratch":
        """`chunks` are the blocks for a stage that is new. One that is resumed goes on with its own."""
        for name in ("margins", "tiles", "tallies"):
            (stage / name).make()
        if (kept := stage.read("blocks.json")) is None:
            kept = json.dumps(chunks).encode()
            stage.write("blocks.json", kept)
        blocks = tuple(map(tuple, json.loads(kept)))
        return cls(stage, blocks, BlockMap(tiling, blocks))

    def kept(self) -> set[Kept]:
        counted = (self.stage / "tallies").names()
        return {
            (tuple(map(int, name.split("."))), owned)
            for owned in (False, True)
            for name in self._folder(owned).names() & counted
        }

    def keep(self, tile: Index, total: np.ndarray, owned: bool) -> None:
        """Store a tile's parts in its own blocks, or else its margins."""
        if blocks := self.map.blocks_of(tile, owned):
            parts = (total[common_part(self.map.extent(tile), self.map.region(block))] for block in blocks)
            pieces = (np.ascontiguousarray(part, "<f4").data.cast("B") for part in parts)
            storage.write_file(f"{self._folder(owned).url}/{name_of(tile)}", pieces)

    def part(self, tile: Index, block: Index) -> np.ndarray:
        owned = self.map.owner(block) == tile
        blocks = self.map.blocks_of(tile, owned)
        *before, shape = (shape_of(self.map.part(tile, each)) for each in blocks[: blocks.index(block) + 1])
        start = 4 * sum(map(math.prod, before))
        stored = self._folder(owned).read_range(name_of(tile), start, start + 4 * math.prod(shape))
        return np.frombuffer(stored, "<f4").reshape(shape)

    def remove(self, files: Iterable[Kept]) -> None:
        for tile, owned in files:
            self._folder(owned).remove(name_of(tile))

    def count(self, tile: Index, tally: Tally) -> None:
        """A tile's tally also tells its neighbours that its margins are there."""
        (self.stage / "tallies").write(name_of(tile), json.dumps(vars(tally)).encode())

    def is_counted(self, tile: Index) -> bool:
        # Not by looking for the margins: NFS remembers for a while that a file was absent, and they are read soon.
        return (self.stage / "tallies").read(name_of(tile)) is not None

    def recount(self, tiles: Iterable[Index]) -> Tally:
        """Drop the tallies of tiles that will be computed again, and give the sum of the rest."""
        total, tallies = Tally(), self.stage / "tallies"
        names, again = tallies.names(), set(map(name_of, tiles))
        list(storage.in_threads(tallies.remove, names & again))
        for stored in storage.in_threads(tallies.read, names - again):
            total.add(Tally(**{**json.loads(stored or "{}"), "kernel_seconds": 0.0}))
        return total

    def _folder(self, owned: bool) -> Folder:
        return self.stage / ("tiles" if owned else "margins")
