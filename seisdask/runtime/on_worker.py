"""What a `ClusterPool` sends through the scheduler.

It imports little. The scheduler unpickles it, and a worker does so on its event loop: loading the package's libraries
there would stall either for seconds.
"""

import asyncio
import importlib
import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.config

from seisdask.core.errors import SeisdaskError


@dataclass
class Outcome:
    """An error travels as a value, so that it is reported once, by the client, and not in every log."""

    value: Any = None
    error: Exception | None = None
    retries: int = 0


@dataclass(frozen=True)
class Announced:
    """A task that tells the client of each start, since Dask repeats the task of a worker that dies without a word."""

    job: bytes  # It gives an `Outcome`. A worker that cannot unpickle it says so, and lives.
    topic: str
    key: str
    is_brief: bool  # Whether its outcome is small enough to be announced too, which spares the client fetching it.

    def __call__(self) -> Outcome:
        from distributed import get_worker

        get_worker().log_event(self.topic, {"task": self.key})
        try:
            job = pickle.loads(self.job)
        except Exception as error:
            fix = "Install the same Python and seisdask, and any method of your own, on every worker."
            return Outcome(error=SeisdaskError(f"A worker could not load its task ({error}). {fix}"))
        outcome: Outcome = job()
        if self.is_brief and not outcome.error:
            get_worker().log_event(self.topic, {"task": self.key, "outcome": pickle.dumps(outcome)})
        return outcome


def usable_bytes_a_thread(dask_worker: Any) -> float:
    """Dask pauses a worker, or kills it, at a share of its limit. A paused worker with nothing to spill stays so."""
    shares = [dask.config.get(f"distributed.worker.memory.{name}") for name in ("pause", "terminate")]
    limit = dask_worker.memory_manager.memory_limit or math.inf
    return float(limit * min(filter(None, shares), default=1) / dask_worker.state.nthreads)


async def load(modules: Sequence[str]) -> None:
    for module in modules:
        await asyncio.to_thread(importlib.import_module, module)
