"""What a paper's page is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Paper:
    name: str
    citation: str
    differences: Sequence[str]
    """Why our figures may differ from the paper's."""
    left_out: Sequence[str]
    """What cannot be reproduced, and why."""


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    columns: Sequence[str]
    rows: Sequence[Sequence[float | str | None]]


@dataclass(frozen=True)
class Chart:
    across: str
    unit: str
    x: Sequence[float]
    curves: Mapping[str, Sequence[float]]
    logarithmic: bool = False


@dataclass(frozen=True)
class Charts:
    title: str
    note: str
    charts: Sequence[Chart]


@dataclass(frozen=True)
class Sections:
    """The middle section of each array, on one colour scale."""

    title: str
    note: str
    arrays: Mapping[str, np.ndarray]


Part = Table | Charts | Sections
