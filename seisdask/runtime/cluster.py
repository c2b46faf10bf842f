"""The cluster for a command: a running scheduler, or worker processes on this machine."""

import logging
import multiprocessing.resource_tracker
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import dask
import dask.system
from dask.utils import parse_bytes
from pydantic import PositiveFloat, PositiveInt, field_validator

from seisdask.core.errors import SeisdaskError
from seisdask.core.settings import Settings
from seisdask.engine.options import Device
from seisdask.runtime.forecast import local_memory, local_slots

log = logging.getLogger("seisdask")

_WORKER_CONFIG = {
    # Results go to storage, so a worker holds nothing that it could spill, and pausing would never end.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    # Dask's default has glibc return every temporary to the system, and kernels then fault each page in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


class Cluster(Settings):
    """Where a job runs."""

    scheduler: str | None = None
    """A running scheduler's address. DASK_SCHEDULER_ADDRESS by default."""
    workers: PositiveInt | None = None
    """Local worker processes, by default one a core. With a scheduler, how many to wait for."""
    memory_limit: str | None = None
    """For each local worker, such as "4GB". By default they share the machine's."""
    device: Device = "cpu"
    """Where kernels run, unless a step says otherwise."""
    wait_seconds: PositiveFloat = 600.0
    """How long to wait for a scheduler's workers to come up."""

    @field_validator("memory_limit")
    @classmethod
    def _a_size(cls, value: str | None) -> str | None:
        try:
            if value is None or parse_bytes(value) >= 1e6:
                return value
        except ValueError:
            pass
        raise ValueError(f"The memory_limit {value!r} is not a size with its unit, such as '4GB'.")

    @property
    def address(self) -> str | None:
        """Asking for workers, as `--workers` does, means this machine whatever the environment says."""
        return self.scheduler or (None if self.workers else os.environ.get("DASK_SCHEDULER_ADDRESS") or None)

    @property
    def is_asked_for(self) -> bool:
        """Whether the user said anything that threads of this process could not give."""
        return bool(self.address or self.workers or self.memory_limit)

    def local_workers(self, task_bytes: float = 1) -> int:
        return self.workers or local_slots(parse_bytes(self.memory_limit) if self.memory_limit else task_bytes)

    def local_slot_bytes(self, workers: int) -> float:
        return parse_bytes(self.memory_limit) if self.memory_limit else local_memory() / workers


@contextmanager
def connected(cluster: Cluster, local_workers: int) -> Iterator[Any]:
    """A client that is the current one for the length of the block."""
    import distributed  # noqa: F401  It sets its log levels as it loads.

    if not os.environ.get("SEISDASK_TRACEBACK"):  # What goes wrong is reported once, as a message.
        for name in ("distributed", "distributed.client", "tornado.application"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with ExitStack() as stack:
        if cluster.address:
            yield _remote_client(cluster, cluster.address, stack)
        else:
            yield _local_client(cluster, local_workers, stack)


def on_its_scheduler(cluster: Cluster) -> AbstractContextManager[Any]:
    """Connected, if the cluster is a running one: its workers then open the input too, and run `auto`'s search."""
    return connected(cluster, 0) if cluster.address else nullcontext()


def _remote_client(cluster: Cluster, address: str, stack: ExitStack) -> Any:
    from distributed import Client

    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise SeisdaskError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address, or use --workers N to "
            "run on this machine."
        ) from None
    stack.callback(_close, client)
    wanted = cluster.workers or 1
    if len(client.nthreads()) < wanted:
        log.info("Waiting for %d worker%s at %s.", wanted, "s" * (wanted > 1), address)
        try:
            client.wait_for_workers(wanted, timeout=cluster.wait_seconds)
        except TimeoutError:
            raise SeisdaskError(
                f"The scheduler at {address} has {len(client.nthreads())} of {wanted} workers after "
                f"{cluster.wait_seconds:g} s. Start them, or raise the job file's cluster.wait_seconds."
            ) from None
    return client


def _local_client(cluster: Cluster, workers: int, stack: ExitStack) -> Any:
    from distributed import Client, LocalCluster

    stack.enter_context(dask.config.set(_WORKER_CONFIG))
    directory = stack.enter_context(tempfile.TemporaryDirectory(prefix="seisdask-", ignore_cleanup_errors=True))
    stack.enter_context(dask.config.set({"temporary-directory": directory}))
    with _children_deaf_to_ctrl_c():
        local = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=int(cluster.local_slot_bytes(workers)),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL + 1,
        )
        stack.callback(_close, local)
    client = Client(local)
    stack.callback(_close, client)
    return client


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal interrupts every process of a command. Only the client should act on it."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # Starting it would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _close(closable: Any) -> None:
    with suppress(Exception):  # A scheduler that has gone cannot be told goodbye.
        closable.close(timeout=10)
