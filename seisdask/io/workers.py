"""Handing work on a survey's headers to the workers of the current Dask client."""

import sys
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import cloudpickle
import dask

from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.io import storage

T = TypeVar("T")
R = TypeVar("R")

SMALLEST_SURVEY_BYTES = 2**20  # Less is read here before a scheduler would have answered.
_RETRIES = 2  # Of a task that the storage failed.


def current_client() -> Any:
    """The `distributed` client in use, or None."""
    if "distributed" not in sys.modules:  # Then there is none, and it is slow to load.
        return None
    from distributed import get_client

    try:
        return get_client()
    except ValueError:
        return None


def client_for(paths: Sequence[str], survey_bytes: int) -> Any:
    """The current client, if it has workers that can see these files. A task does its own work, so there it is None."""
    if survey_bytes < SMALLEST_SURVEY_BYTES or _is_in_a_task() or (client := current_client()) is None:
        return None
    with suppress(Exception):  # A job names what is wrong with its cluster. Opening a survey can do without one.
        if client.nthreads() and run(client, partial(_all_exist, [*paths[:1], *paths[-1:]])):
            return client
    return None


def each(client: Any, function: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
    """`map` on the client's workers, or with none on threads, with only a few items begun ahead of the results."""
    if client is None:
        yield from storage.in_threads(function, items)
        return
    tasks = (_submit(client, partial(function, item)) for item in items)
    running = deque(islice(tasks, 4 * sum(client.nthreads().values()) + 1))
    while running:
        result = _result(running.popleft())
        running.extend(islice(tasks, 1))
        yield result


def run(client: Any, job: Callable[[], R]) -> R:
    """One call on a worker, or with no client here. Its warnings are given here."""
    if client is None:
        return job()
    result, notices = _result(_submit(client, partial(_with_notices, job)))
    for notice in notices:
        warnings.warn(notice, SeisdaskWarning, stacklevel=3)
    return result


def _submit(client: Any, job: Callable[[], Any]) -> Any:
    # Pickled here, so that the scheduler need not import it. Its size is that of an index, and is meant.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"}):
        key = f"seisdask-headers-{uuid.uuid4().hex}"
        return client.submit(_value_or_refusal, cloudpickle.dumps(job), key=key, retries=_RETRIES, priority=2)


def _result(task: Any) -> Any:
    if isinstance(result := task.result(), SeisdaskError):
        raise result
    return result


def _value_or_refusal(job: bytes) -> Any:
    """A refusal travels as a value, so that it is neither retried nor logged as a worker's failure."""
    try:
        return cloudpickle.loads(job)()
    except SeisdaskError as error:
        return error


def _with_notices(job: Callable[[], R]) -> tuple[R, list[str]]:
    with warnings.catch_warnings(record=True, action="always", category=SeisdaskWarning) as caught:
        return job(), [str(each.message) for each in caught if each.category is SeisdaskWarning]


def _all_exist(paths: Sequence[str]) -> bool:
    return all(map(storage.exists, paths))


def _is_in_a_task() -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True
