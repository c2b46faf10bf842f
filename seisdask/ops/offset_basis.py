"""A few smooth functions of the offset vector, in which a gather's change with offset is written.

After NMO, residual moveout, stretch and AVO are smooth in hx^2, hy^2 and hx hy. Functions of those are the same
for a trace and its reciprocal, so traces on opposite sides of a gather support each other.
"""

import numpy as np

# Functions vary over about this share of the range of the squared offsets. Less follows more residual moveout,
# and needs more functions.
_SMOOTHNESS = 0.45
_FAINTEST = 1e-4  # Of the first function's variance.
_ANCHORS = 96


class OffsetBasis:
    """The leading eigenfunctions of a Gaussian covariance. They are orthonormal over the recorded traces."""

    def __init__(self, offsets: np.ndarray, weights: np.ndarray, wanted: np.ndarray, most: int, detail: float) -> None:
        """`offsets` are (traces, members, 2): a trace is the mean of its members. `wanted` are (places, 2)."""
        squares = _squares(np.concatenate([wanted, offsets.reshape(-1, 2)[:: offsets.size // 2000 + 1]]))
        self._centre = squares.mean(axis=0)
        self._length = _SMOOTHNESS / detail * float(np.linalg.norm(np.ptp(squares, axis=0))) / 2**0.5 or 1.0
        self._anchors = _far_apart((squares - self._centre) / self._length)
        values, vectors = np.linalg.eigh(_covariance(self._anchors, self._anchors))
        kept = values > 1e-5 * values[-1]
        self._mixing = vectors[:, kept] / np.sqrt(values[kept])
        features = self.at(offsets).astype(np.float64)
        values, vectors = np.linalg.eigh((features.T * weights) @ features / weights.sum())
        kept = np.flatnonzero(values > _FAINTEST * values[-1])[::-1][: round(most * detail)]
        self._mixing = self._mixing @ vectors[:, kept] / np.sqrt(values[kept])
        self.variances = (values[kept] / values[-1]).astype(np.float32)
        """How strong each function is expected to be, before the samples are seen."""

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """(traces, functions), for offsets of (traces, members, 2)."""
        points = (_squares(offsets) - self._centre) / self._length
        return (_covariance(points, self._anchors).mean(axis=1) @ self._mixing).astype(np.float32)


def _squares(offsets: np.ndarray) -> np.ndarray:
    """With the root of 2, distances between them do not depend on how the axes are turned."""
    x, y = np.moveaxis(offsets.astype(np.float64), -1, 0)
    return np.stack([x * x, y * y, 2**0.5 * x * y], axis=-1)


def _covariance(points: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    flat = points.reshape(-1, 3)
    exponent = flat @ anchors.T - 0.5 * np.sum(flat**2, axis=1)[:, None] - 0.5 * np.sum(anchors**2, axis=1)
    return np.exp(exponent).reshape(*points.shape[:-1], -1)


def _far_apart(points: np.ndarray) -> np.ndarray:
    """Each next one is the farthest from those before, until they cover the points closely."""
    chosen, distance = [0], np.full(len(points), np.inf)
    while len(chosen) < _ANCHORS:
        distance = np.minimum(distance, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
        if distance.max() < 0.1:
            break
        chosen.append(int(distance.argmax()))
    return points[chosen]
