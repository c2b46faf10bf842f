"""The runner's record of what is left to do in one stage."""

from collections import Counter, deque
from collections.abc import Iterable

from seisdask.core.region import Index
from seisdask.runtime.block_map import BlockMap, turn_of
from seisdask.runtime.scratch import Kept


class Ledger:
    def __init__(self, blocks: BlockMap, unwritten: Iterable[Index], kept: set[Kept]) -> None:
        self._map, self._kept = blocks, set(kept)
        self._needs = {block: self._files_for(block) for block in unwritten}
        self._readers = Counter(file for files in self._needs.values() for file in files)
        self.unfinished = {tile for tile, owned in self._readers if (tile, owned) not in kept}
        self._awaited = {
            block: sum(tile in self.unfinished for tile, _ in files) for block, files in self._needs.items()
        }
        self.tiles = deque(sorted(self.unfinished, key=turn_of))
        """Those that have not been started."""
        self.ready = deque(block for block, count in self._awaited.items() if not count)
        """Blocks whose parts are all in scratch, and that have not been started."""
        self._spent = [file for file in kept if file not in self._readers and file[0] not in self.unfinished]

    def _files_for(self, block: Index) -> list[Kept]:
        *others, owner = self._map.tiles_on(block)
        return [*((tile, False) for tile in others), (owner, True)]

    def blocks_for(self, tile: Index) -> list[Index]:
        """The unwritten blocks that a tile owns."""
        return [block for block in self._map.blocks_of(tile, owned=True) if block in self._needs]

    def awaited_by(self, tile: Index) -> set[Index]:
        """The other unfinished tiles that its blocks need."""
        return {other for block in self.blocks_for(tile) for other, _ in self._needs[block][:-1]} & self.unfinished

    def computed(self, tile: Index, wrote_its_blocks: bool) -> None:
        self.unfinished.remove(tile)
        self._kept.add((tile, False))
        if not self._readers[tile, False]:  # A neighbour found its margins before the news of them came here.
            self._spent.append((tile, False))
        if wrote_its_blocks:
            for block in self.blocks_for(tile):
                self.written(block)
        else:
            self._kept.add((tile, True))
        for block in self._map.blocks_under(tile):
            if block in self._needs:
                self._awaited[block] -= 1
                if not self._awaited[block]:
                    self.ready.append(block)

    def written(self, block: Index) -> None:
        for file in self._needs.pop(block):
            self._readers[file] -= 1
            if not self._readers[file] and file in self._kept and file[0] not in self.unfinished:
                self._spent.append(file)

    def take_spent(self) -> list[Kept]:
        """Files of the scratch that no block needs any more. Each is given once."""
        spent, self._spent = self._spent, []
        return spent
