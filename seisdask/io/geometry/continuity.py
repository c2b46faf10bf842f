"""Whether a grid in the headers is only a 2D line, cut into rows by fields that count along it."""

import numpy as np

from seisdask.io.geometry import positions
from seisdask.io.geometry.grids import Pair, count_changes
from seisdask.io.geometry.scan import Scan

_FEWEST_ROWS, _MOST_ROWS = 5, 32  # That are looked at.
_MOST_RATIO = 0.7  # On a line, the ratio of the two distances is 1 / the length of a row, or on noisy samples nearer 1.


def is_a_folded_line(scan: Scan, pair: Pair) -> bool:
    """In a cube, the trace that ends a row is nearer to the one beside it in the next row than to that row's first.
    On a line it is the other way round. Nearness is on the map, or with no map, in the samples.
    """
    if not pair.is_unique:
        return False
    row, place = sorted((axis.rank for axis in pair.axes), key=count_changes)
    edges = np.r_[np.flatnonzero(np.diff(row)) + 1, scan.count]
    trios = []
    for index in range(0, edges.size - 1, max(1, edges.size // _MOST_ROWS)):
        start, stop = edges[index : index + 2]
        beside = start + np.flatnonzero(place[start:stop] == place[start - 1])
        if beside.size and scan.live[[start - 1, start, beside[0]]].all():
            trios.append((start - 1, start, beside[0]))
    if len(trios) < _FEWEST_ROWS:
        return False
    points = positions.map_points(scan)
    if points is None:
        samples = scan.traces(np.ravel(trios)).samples(0, scan.files[0].samples).reshape(len(trios), 3, -1)
        where = np.nan_to_num(samples, posinf=0, neginf=0).astype(np.float64)
    else:
        where = points[np.array(trios)][..., None]
    onward, across = (np.linalg.norm(where[:, other] - where[:, 0], axis=-1) for other in (1, 2))
    return bool(np.mean(onward < _MOST_RATIO * across) > 0.75)
