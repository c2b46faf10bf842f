"""The seisdask command with the toy methods registered: `python -m tests.toy_cli ...`."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def started(*arguments, module="tests.toy_cli", script=None, env=None, output=subprocess.PIPE):
    """A real process in a group of its own, which is ended with all its children afterwards."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **(env or {})}
    command = [sys.executable, *([str(script)] if script else ["-m", module]), *map(str, arguments)]
    with subprocess.Popen(
        command, env=environment, stdout=output, stderr=output, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            stop_with_children(process)


def stop_with_children(process):
    """End a process that was started in a group of its own."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def finish(process):
    output, errors = process.communicate(timeout=300)
    assert "Traceback" not in errors, errors
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def command(*arguments, **keywords):
    with started(*arguments, **keywords) as process:
        return finish(process)


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


if __name__ == "__main__":
    from seisdask.cli import main
    from seisdask.methods.registry import BUILT_IN

    BUILT_IN["watched"] = "tests.toys:Watched"
    main()
