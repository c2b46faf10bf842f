"""The time that a published algorithm and its tuned method each take to reach one SNR."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import seisdask as sd
from benchmarks.harness import Table, best_timed
from seisdask.synthetic.measures import snr

NEAR_DB = 0.1
COLUMNS = (
    *("Case", "SNR to reach, dB", "Published: iterations", "Published: CPU s"),
    *("Tuned: settings", "Tuned: SNR, dB", "Tuned: CPU s", "Times faster"),
)


def race(label: str, case: Any, iterates: Iterator[Any], method: str, settings: Sequence[dict]) -> list[Any]:
    """A row of `table`. `settings` are those of the tuned method to choose among."""
    history, seconds = [], 0.0
    with threadpool_limits(1):
        start = time.process_time()
        for count, result in enumerate(iterates, start=1):
            seconds += time.process_time() - start
            history.append((snr(case.clean, np.asarray(result)), count, seconds))
            start = time.process_time()
    return row(
        label, case, history, partial(best_timed, sd.denoise, case.noisy, method, dt_ms=1000 * case.dt), settings
    )


def row(
    label: str, case: Any, history: Sequence[tuple[float, int, float]], timed: Callable, settings: Sequence[dict]
) -> list[Any]:
    """`history` has the published algorithm's SNR, iterations and seconds. `timed` runs the tuned method."""
    goal = max(history)[0] - NEAR_DB
    _, count, slow = next(entry for entry in history if entry[0] >= goal)

    runs = []
    for given in settings:
        result, seconds = timed(**given)
        if snr(case.clean, result) >= goal:
            name = ", ".join(f"`{key}={value}`" for key, value in given.items()) or "defaults"
            runs.append([name, snr(case.clean, result), seconds, slow / seconds])
    return [label, goal, count, slow, *max(runs, key=lambda run: run[-1], default=["never", None, None, None])]


def table(method: str, rows: Sequence[Sequence[Any]]) -> Table:
    return Table(
        "Time to reach the same SNR",
        f"One thread. The SNR to reach is {NEAR_DB} dB under the best iterate of `{method}-published` on its "
        f"defaults, which the clean data stop there. `{method}` is timed whole, through `sd.denoise`, at the quickest "
        "of a few settings that gets there.",
        COLUMNS,
        rows,
    )
