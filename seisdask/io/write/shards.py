"""Encoding one shard of a Zarr 3 array, by the specification's sharding codec.

zarr's own writer holds several copies of a shard, on threads whose memory is not given back, and does not sync.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import Blosc
from numcodecs.checksum32 import CRC32C
from zarr.codecs import BloscCodec, BytesCodec

from seisdask.io import storage

ABSENT_CHUNK = 2**64 - 1


@dataclass(frozen=True)
class Sharding:
    dtype: str
    chunk: tuple[int, ...]
    shard: tuple[int, ...]

    @property
    def _blosc(self) -> tuple[Any, Any]:
        # On seismic samples, bit-shuffled LZ4 is as small as zstd, in a third of the time.
        return ("lz4", "bitshuffle") if self.dtype == "float32" else ("zstd", "noshuffle")

    def array_settings(self) -> dict[str, Any]:
        """What `create_array` needs in order to describe these shards."""
        return {
            "dtype": self.dtype,
            "chunks": self.chunk,
            "shards": self.shard,
            "serializer": BytesCodec(endian="little"),
            "compressors": BloscCodec(cname=self._blosc[0], clevel=1, shuffle=self._blosc[1]),
        }

    def write(self, array: str, corner: tuple[int, ...], block: np.ndarray, scratch: str) -> None:
        """Store the shard that begins at `corner`, in one step. `scratch` is a folder on the same disk."""
        name = f"{array}/c/" + "/".join(str(start // size) for start, size in zip(corner, self.shard, strict=True))
        storage.write_file(name, self._encoded(block), scratch)

    def _encoded(self, block: np.ndarray) -> Iterator[bytes]:
        """The chunks, and then their offsets and sizes under a checksum."""
        codec = Blosc(self._blosc[0], 1, getattr(Blosc, self._blosc[1].upper()))
        index = np.full((*np.floor_divide(self.shard, self.chunk), 2), ABSENT_CHUNK, "<u8")
        chunk, offset = np.empty(self.chunk, np.dtype(self.dtype).newbyteorder("<")), 0
        for place in np.ndindex(index.shape[:-1]):
            part = block[tuple(slice(i * size, (i + 1) * size) for i, size in zip(place, self.chunk, strict=True))]
            if not part.size:
                continue
            if part.shape != chunk.shape:
                chunk[...] = 0
            chunk[tuple(map(slice, part.shape))] = part
            encoded = codec.encode(chunk)
            index[place] = offset, len(encoded)
            offset += len(encoded)
            yield encoded
        yield bytes(CRC32C(location="end").encode(index.tobytes()))
