"""The places where one kind of damage was found."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Sites:
    """A place is damaged if its score is over 1. The worst is that with the highest score, damaged or not."""

    count: int = 0
    score: float = -np.inf
    size: float = np.nan  # The measure at the worst place, such as a share lost.
    at: tuple[int | None, ...] = ()  # Its indices in the survey, with None along an axis that it spans.

    @classmethod
    def among(cls, score: np.ndarray, size: np.ndarray, places: list[np.ndarray | None]) -> "Sites":
        """`places` are the survey's indices along each axis of `score`. A score of NaN was not measured."""
        if np.isnan(score).all():
            return cls()
        worst = np.unravel_index(np.nanargmax(score), score.shape)
        indices = iter(worst)
        at = tuple(None if each is None else int(each[next(indices)]) for each in places)
        return cls(int(np.sum(score > 1)), float(score[worst]), float(size[worst]), at)

    def add(self, other: "Sites") -> None:
        self.count += other.count
        if other.score > self.score:
            self.score, self.size, self.at = other.score, other.size, other.at


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)
