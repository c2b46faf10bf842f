"""One job at a time on an output. A dead job's claim expires.

Each job writes a claim file of its own and then looks for others, so of two that start together at least one
sees the other. That needs no locks, which object stores and some cluster file systems lack.
"""

import json
import logging
import math
import os
import random
import socket
import threading
import time
import uuid
import weakref
from contextlib import suppress

import psutil

from seisdask.core.errors import SeisdaskError
from seisdask.io.folder import Folder

HEARTBEAT_SECONDS = 3.0
EXPIRY_SECONDS = 30.0

log = logging.getLogger("seisdask")
_held: "weakref.WeakValueDictionary[str, Claim]" = weakref.WeakValueDictionary()  # By this process.


class Claim:
    def __init__(self, folder: Folder, output: str) -> None:
        self._folder, self._output = folder, output
        self._name = f"{uuid.uuid4().hex}.json"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)

    def take(self) -> None:
        _held[self._name] = self
        for last_try in (False, False, True):
            self._clear_the_dead()
            self._folder.make()
            self._beat()
            if self._folder.names() == {self._name}:
                self._heart.start()
                return
            self._folder.remove(self._name)
            if not last_try:
                time.sleep(random.uniform(0.05, 0.5))  # Two jobs met; let one of them get ahead.
        raise self._taken({})

    def confirm(self) -> None:
        """Stop a job that stalled for so long that another took its output."""
        if self._name not in self._folder.names():
            raise SeisdaskError(
                f"{self._output}: another job took over this output while this one was stalled. Let it finish."
            )

    def release(self) -> None:
        _held.pop(self._name, None)
        self._released.set()
        if self._heart.is_alive():
            self._heart.join()
        self._folder.remove(self._name)
        self._folder.remove_if_empty()

    def _beat(self) -> None:
        process = psutil.Process()
        owner = {"host": socket.gethostname(), "machine": _machine(), "pid": process.pid}
        state = {**owner, "started": process.create_time(), "beat": time.time()}
        self._folder.write(self._name, json.dumps(state).encode())

    def _keep_beating(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(Exception):  # Storage that is away for a moment; `confirm` has the last word.
                if self._folder.read(self._name) is None:
                    return
                self._beat()

    def _clear_the_dead(self) -> None:
        for name in self._folder.names():
            if (state := self._folder.read(name)) is not None:
                if self._is_alive(name, state):
                    raise self._taken(json.loads(state))
                self._folder.remove(name)

    def _is_alive(self, name: str, state: bytes) -> bool:
        owner = json.loads(state)
        if owner["machine"] == _machine():
            if owner["pid"] == os.getpid():  # A save that could not let go, its storage being away, holds nothing.
                return name in _held
            if not _is_running(owner["pid"], owner["started"]):
                return False
        # Watched, not compared with our clock, since two machines' clocks may differ.
        for turn in range(math.ceil(3 * EXPIRY_SECONDS / HEARTBEAT_SECONDS)):
            if turn == 5:
                log.info(
                    "A job on %s holds %s, and is silent. Waiting for its claim to expire.", owner["host"], self._output
                )
            time.sleep(HEARTBEAT_SECONDS / 3)
            if (now := self._folder.read(name)) != state:
                return now is not None
        return False

    def _taken(self, owner: dict[str, object]) -> SeisdaskError:
        who = f" (process {owner['pid']} on {owner['host']})" if owner else ""
        return SeisdaskError(
            f"{self._output}: another job is writing this output{who}. Let it finish, or choose another output."
        )


def _is_running(pid: int, started: float) -> bool:
    try:
        process = psutil.Process(pid)
        return abs(process.create_time() - started) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _machine() -> str:
    """Equal for two processes only if they can see each other's process numbers."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(os.readlink("/proc/self/ns/pid"))
        with open("/proc/sys/kernel/random/boot_id") as file:
            parts.append(file.read().strip())
    return " ".join(parts)
