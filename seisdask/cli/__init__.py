"""The `seisdask` command. Its modules import the heavy libraries only inside the commands."""

import atexit
import gc
import logging
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from seisdask._version import __version__
from seisdask.cli import compare, demo, doctor, files, methods, prestack, process, qc, reproduce, view
from seisdask.cli.terminal import say
from seisdask.core.errors import SeisdaskError, SeisdaskWarning

app = typer.Typer(
    name="seisdask",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS = {
    "demo": demo.demo,
    "info": files.info,
    "convert": files.convert,
    "denoise": process.denoise,
    "reconstruct": process.reconstruct,
    "bin": prestack.bin_command,
    "nmo": prestack.nmo_command,
    "stack": prestack.stack_command,
    "predict": prestack.predict_command,
    "compare": compare.compare,
    "qc": qc.qc,
    "view": view.view,
    "run": process.run,
    "methods": methods.methods,
    "reproduce": reproduce.reproduce,
    "doctor": doctor.doctor,
}
for name, command in COMMANDS.items():
    app.command(name)(command)  # type: ignore[type-var]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"seisdask {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Denoise and reconstruct whole seismic surveys."""


class _Stopped(BaseException):
    """A signal, raised where the command is, so that it lets go of its claim and its workers."""


def main() -> None:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # Tasks are the parallelism.
    log = logging.getLogger("seisdask")
    log.addHandler(_Lines())
    log.setLevel(logging.INFO)
    log.propagate = False
    warnings.showwarning = _show_warning
    atexit.register(gc.freeze)  # Or Python spends half a second at its exit on collecting the libraries' objects.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    try:
        app()
    except (SeisdaskError, OSError) as error:
        if os.environ.get("SEISDASK_TRACEBACK"):
            raise
        say(f"Error: {error}")
        sys.exit(1)
    except _Stopped as stopped:
        say("Stopped. Finished work is kept: give the same command again to resume.")
        sys.exit(128 + stopped.args[0])


def _stop(number: int, _frame: Any) -> None:
    signal.signal(number, signal.SIG_DFL)  # A second one ends the command at once.
    raise _Stopped(number)


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    say(f"Warning: {message}" if issubclass(category, SeisdaskWarning) else f"{category.__name__}: {message}")
