"""The peer `pydrr`, called with this project's conventions. It is optional: `pip install pydrr`."""

import contextlib
import io
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

ABSENT = "`pydrr` is not installed, so its rows are left out."


def available() -> bool:
    """Whether `pydrr` is installed."""
    return find_spec("pydrr") is not None


def run_pydrr(
    data: np.ndarray,
    dt_ms: float,
    *,
    rank: int,
    damping: float = 3,
    min_hz: float = 0,
    max_hz: float | None = None,
    window: tuple[int, ...] | None = None,
    overlap: float = 0.5,
    live: np.ndarray | None = None,
    iterations: int = 10,
) -> np.ndarray:
    """Denoise data with time last, or with `live` (one bool a trace) denoise and reconstruct it.

    `pydrr` has windows for one and two space axes only.
    """
    import pydrr

    cube = data.ndim <= 3
    if window is not None and not cube:
        raise ValueError("pydrr has no windows for more than two space axes.")

    def time_first(array: np.ndarray) -> np.ndarray:
        moved = np.moveaxis(np.broadcast_to(array, data.shape), -1, 0).astype(np.float64)
        return moved.reshape(*moved.shape, *[1] * ((3 if cube else 5) - data.ndim))

    name, arrays = "drr3d" if cube else "drr5d", [time_first(data)]
    options = {"flow": min_hz, "fhigh": max_hz or 500 / dt_ms, "dt": dt_ms / 1000, "N": rank, "K": damping}
    if live is not None:
        name += "recon"
        arrays.append(time_first(live[..., None]))
        options |= {"Niter": iterations, "mode": 1, "a": np.linspace(1, 0, iterations)}
    if window is not None:
        name += "_win"
        sizes = (window[-1], *window[:-1], 1)
        options |= {f"n{k + 1}win": sizes[k] for k in range(3)} | {f"r{k + 1}": overlap for k in range(3)}
    with _numpy_1_names(), contextlib.redirect_stdout(io.StringIO()):
        result = getattr(pydrr, name)(*arrays, **options)
    result = np.asarray(result).reshape(data.shape[-1], *data.shape[:-1])
    return np.moveaxis(result, 0, -1).astype(np.float32)


@contextlib.contextmanager
def _numpy_1_names() -> Iterator[None]:
    removed = {"mat": np.asmatrix, "complex_": np.complex128}
    added = {name: value for name, value in removed.items() if name not in vars(np)}
    vars(np).update(added)
    try:
        yield
    finally:
        for name in added:
            delattr(np, name)
