"""Where the batch runner's tasks go: threads of this process, or a Dask cluster."""

import concurrent.futures
import logging
import math
import operator
import pickle
import queue
import time
import traceback
import uuid
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cloudpickle
import dask.config
import dask.system

from seisdask.core.errors import SeisdaskError
from seisdask.engine import devices
from seisdask.io.folder import Folder
from seisdask.io.storage import is_worth_retrying
from seisdask.io.workers import current_client
from seisdask.runtime import on_worker
from seisdask.runtime.forecast import local_memory, local_slots
from seisdask.runtime.on_worker import Announced, Outcome

RETRY_PAUSES_SECONDS = (0.5, 2.0, 5.0)

log = logging.getLogger("seisdask")
Job = Callable[[], Any]


def _attempt(job: Job) -> Outcome:
    retries = 0
    while True:
        try:
            return Outcome(value=job(), retries=retries)
        except Exception as error:
            if not is_worth_retrying(error) or retries == len(RETRY_PAUSES_SECONDS):
                return Outcome(error=error, retries=retries)
        time.sleep(RETRY_PAUSES_SECONDS[retries])
        retries += 1


def retried(job: Job) -> Any:
    """Run a job here, with the same retries as a task."""
    outcome = _attempt(job)
    if outcome.error:
        raise outcome.error
    return outcome.value


class Pool:
    """Threads of this process. The kernels spend their time outside Python's lock."""

    tasks_a_second = math.inf
    """How many tasks can be handed out with time to spare."""

    def __init__(self) -> None:
        self.retries = 0
        self._slots = dask.system.CPU_COUNT
        self._pending: dict[Hashable, Any] = {}
        self._finished: queue.SimpleQueue[Hashable] = queue.SimpleQueue()
        self._threads = concurrent.futures.ThreadPoolExecutor(dask.system.CPU_COUNT, "seisdask")

    def __len__(self) -> int:
        return len(self._pending)

    def slots(self) -> int:
        """How many tasks run at once."""
        return self._slots

    def make_room(self, task_bytes: float) -> None:
        """Run fewer tasks at once, if that is ours to choose and their memory asks for it."""
        self._slots = local_slots(task_bytes)

    def slot_bytes(self) -> float:
        """The memory that one running kernel's task may use."""
        return local_memory() / self.slots()

    def capacity(self) -> int:
        """How many tasks to have submitted at once."""
        return self._slots + (self._slots == dask.system.CPU_COUNT)

    def gpus(self, library: str) -> int:
        """How many the workers have for a method of this library."""
        return devices.gpu_count(library)

    def place_kernels(self, gpu_library: str | None) -> None:
        """Send kernels to the workers where this library has a GPU, or with None to any."""
        if gpu_library and not devices.gpu_count(gpu_library):
            raise devices.no_gpu("this machine has")

    def require_sight_of(self, folder: Folder, name: str) -> None:
        """Refuse workers that cannot see the job's files."""

    def load(self, modules: Sequence[str]) -> None:
        """Have every worker import these."""

    def submit(self, key: Hashable, job: Job, kernel: bool = False) -> None:
        self._watch(key, self._start([job], kernel, brief=False)[0])

    def submit_together(self, jobs: Sequence[Job], kernel: bool) -> None:
        """Jobs whose values are small, and say which job they come from. This costs a scheduler less."""
        for future in self._start(jobs, kernel, brief=True) if jobs else ():
            self._watch(object(), future)

    def _watch(self, key: Hashable, future: Any) -> None:
        self._pending[key] = future
        future.add_done_callback(lambda _: self._finished.put(key))

    def next_finished(self) -> tuple[Any, Any]:
        """Wait for a task, and give its key and its value."""
        while True:
            with suppress(queue.Empty):
                key = self._finished.get(timeout=1)
                break
            self._check_health()
        outcome = self._outcome(self._pending.pop(key))
        self.retries += outcome.retries
        if outcome.error:
            raise outcome.error
        return key, outcome.value

    def run(self, job: Job, kernel: bool = False) -> Any:
        """One task alone."""
        self.submit(None, job, kernel)
        return self.next_finished()[1]

    def finishing(self, jobs: Iterable[Job]) -> Iterator[tuple[int, Any]]:
        """Each job's place among `jobs` and its value, as they finish. Jobs are drawn only as there is room."""
        for place, job in enumerate(jobs):
            while len(self) >= self.capacity():
                yield self.next_finished()
            self.submit(place, job)
        while len(self):
            yield self.next_finished()

    def map(self, jobs: Iterable[Job]) -> list[Any]:
        """The jobs' values, in order. After a failure of storage the pool is left idle, so this can be repeated."""
        try:
            values = dict(self.finishing(jobs))
        except Exception as error:
            while is_worth_retrying(error) and len(self):
                with suppress(Exception):
                    self.next_finished()
            raise
        return [values[place] for place in range(len(values))]

    def cancel(self) -> None:
        """Drop what has not finished. The pool takes no more tasks."""
        self._threads.shutdown(cancel_futures=True)

    def _start(self, jobs: Sequence[Job], kernel: bool, brief: bool) -> list[Any]:
        return [self._threads.submit(_attempt, job) for job in jobs]

    def _outcome(self, future: Any) -> Outcome:
        return future.result()

    def _check_health(self) -> None:
        pass


class ClusterPool(Pool):
    """The workers of a `distributed` client."""

    tasks_a_second = 20.0  # A task costs the scheduler up to 5 ms, so this keeps it under a tenth busy.

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client = client
        self._topic = f"seisdask-{uuid.uuid4().hex}"
        self._placement: dict[str, Any] = {}
        self._with_a_gpu: set[str] = set()  # The workers that kernels are sent to, if not to any.
        self._slots, self._slots_asked = 0, -float("inf")
        self._told_of_waiting = False
        self._started: set[str] = set()
        self._announced: dict[str, bytes] = {}  # Outcomes, by task.
        client.subscribe_topic(self._topic, self._on_news)

    def _on_news(self, event: tuple[float, dict[str, Any]]) -> None:
        key = event[1]["task"]
        if "outcome" in event[1]:
            self._announced[key] = event[1]["outcome"]
            return
        self.retries += key in self._started
        self._started.add(key)

    def _workers(self) -> dict[str, Any]:
        with self._watching_the_scheduler():
            return self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]

    def slots(self) -> int:
        if time.monotonic() - self._slots_asked > (10 if self._slots else 1):
            with self._watching_the_scheduler():
                self._slots, self._slots_asked = sum(self._client.nthreads().values()), time.monotonic()
        return self._slots

    def make_room(self, task_bytes: float) -> None:
        pass

    def slot_bytes(self) -> float:
        with self._watching_the_scheduler():
            usable = self._client.run(on_worker.usable_bytes_a_thread, on_error="ignore")
        placed = [each for address, each in usable.items() if address in self._with_a_gpu]
        return min(placed or usable.values(), default=math.inf)

    def capacity(self) -> int:
        # Enough to hide the scheduler's delay, and to show an adaptive cluster that there is work.
        return 2 * self.slots() + 4

    def gpus(self, library: str) -> int:
        return sum(count for count, _ in self._hosts_with_gpus(library))

    def place_kernels(self, gpu_library: str | None) -> None:
        self._placement, self._with_a_gpu = {}, set()
        if gpu_library is None:
            return
        if not (hosts := self._hosts_with_gpus(gpu_library)):
            raise devices.no_gpu(f"each of the cluster's {len(self._workers())} workers has")
        self._with_a_gpu = {worker["address"] for _, workers in hosts for worker in workers}
        if any(worker["resources"].get("GPU") for _, workers in hosts for worker in workers):
            self._placement = {"resources": {"GPU": 1}}
            return
        # By name, which a worker keeps when it is restarted.
        names = [worker["name"] for count, workers in hosts for worker in workers[: count * devices.WORKERS_A_GPU]]
        self._placement = {"workers": names} if len(names) < len(self._workers()) else {}

    def _hosts_with_gpus(self, library: str) -> list[tuple[int, list[dict[str, Any]]]]:
        """For each, how many GPUs it has, and the workers that see one."""
        with self._watching_the_scheduler():
            found = self._client.run(devices.gpus_here, library)
        hosts: dict[str, tuple[set[str], list[dict[str, Any]]]] = {}
        for address, worker in sorted(self._workers().items(), key=lambda each: str(each[1]["name"]).zfill(9)):
            if found.get(address):
                gpus, workers = hosts.setdefault(worker["host"], (set(), []))
                gpus.update(found[address])
                workers.append({**worker, "address": address})
        return [(len(gpus), workers) for gpus, workers in hosts.values()]

    def require_sight_of(self, folder: Folder, name: str) -> None:
        if self.run(partial(folder.read, name)) is None:
            raise SeisdaskError(
                f"The workers cannot see {folder.url}. Put the output on a file system that they share with "
                "this machine, at the same path, or in an object store."
            )

    def load(self, modules: Sequence[str]) -> None:
        with self._watching_the_scheduler():
            # A worker that lacks one says so at its first task.
            self._client.run(on_worker.load, modules, on_error="ignore")

    def cancel(self) -> None:
        with suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._pending.values()))
                self._client.unsubscribe_topic(self._topic)
        self._pending.clear()

    def _start(self, jobs: Sequence[Job], kernel: bool, brief: bool) -> list[Any]:
        keys = [f"seisdask-{'tile' if kernel else 'block'}-{uuid.uuid4().hex}" for _ in jobs]
        pickled = (cloudpickle.dumps(partial(_attempt_on_a_worker, job)) for job in jobs)
        tasks = [Announced(job, self._topic, key, brief) for job, key in zip(pickled, keys, strict=True)]
        # Blocks go first: writing them is what frees the scratch.
        placement = self._placement if kernel else {"priority": 1}
        with self._watching_the_scheduler():
            return list(self._client.map(operator.call, tasks, key=keys, **placement))

    def _outcome(self, future: Any) -> Outcome:
        from distributed import KilledWorker

        if announced := self._announced.pop(future.key, None):
            return pickle.loads(announced)
        try:
            with self._watching_the_scheduler():
                return future.result()
        except KilledWorker:
            raise SeisdaskError(
                "One task killed its worker again and again, most likely for want of memory. Give a smaller "
                "window, or more memory to each worker."
            ) from None

    def _check_health(self) -> None:
        if self._client.status != "running":
            raise _lost_scheduler()
        if not self.slots() and not self._told_of_waiting:
            log.info("The cluster has no workers. Waiting for one.")
        self._told_of_waiting = not self._slots

    @contextmanager
    def _watching_the_scheduler(self) -> Iterator[None]:
        try:
            yield
        except (OSError, concurrent.futures.CancelledError) as error:
            raise _lost_scheduler() from error
        except Exception as error:
            if self._client.status != "running":
                raise _lost_scheduler() from error
            raise


def _attempt_on_a_worker(job: Job) -> Outcome:
    outcome = _attempt(job)
    if outcome.error:  # A traceback does not survive the journey.
        outcome.error.add_note("On the worker:\n" + "".join(traceback.format_exception(outcome.error)))
    return outcome


def _lost_scheduler() -> SeisdaskError:
    return SeisdaskError("Lost the Dask scheduler. Once it is back, give the same command again to resume.")


@contextmanager
def current_pool() -> Iterator[Pool]:
    """The current client's workers, or else threads: starting processes would break a script with no main guard."""
    client = current_client()
    pool = Pool() if client is None else ClusterPool(client)
    try:
        yield pool
    finally:
        pool.cancel()
