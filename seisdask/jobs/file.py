"""Job files. All of one is checked as it is read, before any work."""

import itertools
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import tomli_w

from seisdask import prestack
from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.settings import Settings
from seisdask.core.tables import decode_text
from seisdask.engine.catalog import method_and_options
from seisdask.engine.options import FillOptions, Options
from seisdask.io import storage
from seisdask.jobs.spec import Input, Job, MethodStep, Output, PrestackStep, Report, Step
from seisdask.methods.registry import method_class
from seisdask.runtime import side_files
from seisdask.runtime.cluster import Cluster


class Stack(Settings):
    """A stack has no settings."""


FORMAT_VERSION = 2  # Version 1 lacks only [report], and the estimates of a combination's members.
LARGEST_FILE_BYTES = 1_000_000

_TYPESET = str.maketrans("\u00a0\u201c\u201d\u2018\u2019", " \"\"''")
_KEYS = ("format_version", "input", "steps", "outputs", "cluster", "report")
_METHOD_OPTIONS = {"denoise": Options, "reconstruct": FillOptions}
_PRESTACK_SETTINGS: dict[str, type[Settings]] = {
    "nmo": prestack.NmoSettings,
    "bin": prestack.BinSettings,
    "predict": prestack.PredictSettings,
    "stack": Stack,
}
_OPERATIONS = (*_METHOD_OPTIONS, *_PRESTACK_SETTINGS)
# Keys whose text is a path, and so is taken from the job file's folder.
_PATH_KEYS = ("path", "velocity", "positions", "estimates", "gate_top", "gate_base", "horizon")


def read_job(path: str) -> Job:
    with storage.explained(path):
        content = storage.read_bytes(storage.absolute(path), 0, LARGEST_FILE_BYTES + 1)
    with _at(path):
        document = _parse(content)
        folder = path.rpartition("/")[0] if "://" in path else os.path.dirname(path)
        return job_from(document, folder)


def job_from(document: Mapping[str, Any], folder: str = "") -> Job:
    for key in document:
        if key not in _KEYS:
            raise unknown_name("key", key, _KEYS)
    if (version := str(document.get("format_version", FORMAT_VERSION))) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise SeisdaskError(
            f"format_version is {version}, and this seisdask reads 1 to {FORMAT_VERSION}. Upgrade seisdask."
        )
    for key, example in (
        ("input", '[input] with path = "survey.sgy"'),
        ("outputs", '[[outputs]] with path = "clean.sgy"'),
    ):
        if not document.get(key):
            raise SeisdaskError(f"The key {key!r} is missing. Add {example}.")

    with _at("[cluster]"):
        cluster = Cluster(**_table(document.get("cluster", {}), folder))
    with _at("[input]"):
        source = Input(**_table(document["input"], folder))
    steps, outputs = [], []
    for number, table in enumerate(_tables(document.get("steps", [])), 1):
        with _at(f"[[steps]] number {number}"):
            steps.append(_step(_table(table, folder), cluster))
    for number, table in enumerate(_tables(document["outputs"]), 1):
        with _at(f"[[outputs]] number {number}"):
            outputs.append(Output(**_table(table, folder)))
            if outputs[-1].content == "removed" and not (steps and isinstance(steps[-1], MethodStep)):
                raise SeisdaskError('content = "removed" needs a denoise or reconstruct as the last step.')
    with _at("[report]"):
        report = Report(**_table(document["report"], folder)) if "report" in document else None
        if report and not (steps and isinstance(steps[-1], MethodStep)):
            raise SeisdaskError("A report needs a denoise or reconstruct as the last step.")
        if report and all(output.content != "result" for output in outputs):
            raise SeisdaskError("A report measures the result. Add an output that holds it.")
    return Job(source, tuple(steps), tuple(outputs), cluster, report=report)


def write_job(job: Job) -> str:
    """Beside the first output, and return its path. A different job file there may have been edited, so it stays."""
    text = job_text(job)
    stem = os.path.splitext(job.outputs[0].path.rstrip("/"))[0].replace("{name}", "all")
    paths = (f"{stem}{f'-{count}' * (count > 1)}.job.toml" for count in itertools.count(1))
    path = next(path for path in paths if side_files.read(path) in (None, text.encode()))
    side_files.write(path, text)
    return path


def job_text(job: Job) -> str:
    """A job file that repeats this job from any folder."""
    steps, comments = [], []
    for step in job.steps:
        if isinstance(step, PrestackStep):
            steps.append({"operation": step.operation, **step.keywords})
            continue
        operation = "reconstruct" if isinstance(step.options, FillOptions) else "denoise"
        method = {"method": step.method._label(), **_given(step.options), "settings": _given(step.method)}
        steps.append({"operation": operation, **method})
        comments += [f"# {line}\n" for line in step.reasons if line.isprintable()]

    def written(settings: Settings) -> dict[str, Any]:
        return _table({key: value for key, value in _given(settings).items() if key != "overwrite"}, os.getcwd())

    document = {
        "format_version": FORMAT_VERSION,
        "input": _table(_given(job.input), os.getcwd()),
        "steps": [_table(step, os.getcwd()) for step in steps],
        "outputs": list(map(written, job.outputs)),
        **({"report": written(job.report)} if job.report else {}),
    }
    return "".join(comments) + tomli_w.dumps(document)


def files_read_by(job: Job) -> list[str]:
    """Its inputs, and its steps' horizons, velocity tables and saved estimates."""
    tables = [step.keywords if isinstance(step, PrestackStep) else dict(step.options) for step in job.steps]
    named = (table.get(key) for table in tables for key in _PATH_KEYS)
    return [*job.input.path, *(name for name in named if isinstance(name, str))]


def _given(settings: Settings) -> dict[str, Any]:
    """TOML has no null."""
    return settings.model_dump(mode="json", exclude_defaults=True, exclude_none=True)


def _step(table: dict[str, Any], cluster: Cluster) -> Step:
    if "operation" not in table and "method" not in table:
        for key in table:
            if key.lower().startswith(("op", "meth")):
                raise unknown_name("key", key, ("operation", "method"))
            if any(key in settings.model_fields for settings in _PRESTACK_SETTINGS.values()):
                raise SeisdaskError(f"The key 'operation' is missing. Choose from: {', '.join(_OPERATIONS)}.")
    operation = table.pop("operation", "denoise")
    operation = str(operation).strip().lower()
    if operation not in _OPERATIONS:
        raise unknown_name("operation", operation, _OPERATIONS)
    if operation in _PRESTACK_SETTINGS:
        _PRESTACK_SETTINGS[operation](**table)  # Only to check them.
        return PrestackStep(operation, table)

    kind = _METHOD_OPTIONS[operation]
    for key in table:
        if key in ("method", "settings", *kind.model_fields):
            continue
        if "method" in table and key in method_class(str(table["method"])).model_fields:
            raise SeisdaskError(f"{key!r} is a setting of the method. Write settings = {{ {key} = ... }}.")
        raise unknown_name("key", key, ["method", "settings", *kind.model_fields])
    name, own = table.pop("method", "auto"), _table(table.pop("settings", {}), "")
    method, options = method_and_options(str(name), kind, {"device": cluster.device, **own})
    return MethodStep(method, kind(**{**options.model_dump(exclude_unset=True), **table}))


def _parse(content: bytes) -> dict[str, Any]:
    if len(content) > LARGEST_FILE_BYTES:
        raise SeisdaskError(f"A job file is TOML of at most {LARGEST_FILE_BYTES:,} bytes, and this is larger.")
    text = re.sub("\r\n?", "\n", decode_text(content))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        with suppress(tomllib.TOMLDecodeError, RecursionError):  # As pasted from a page or a word processor.
            return tomllib.loads(re.sub(r"(?m)^```\w*$", "", text).translate(_TYPESET))
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:100] if place else ""
        fix = "Text goes in straight quotes, and a number takes a decimal point."
        if "\\" in line:
            fix = "Put a Windows path in single quotes, or write it with forward slashes."
        raise SeisdaskError(f"This is not valid TOML: {error}{f': {line!r}' if line else ''}. {fix}") from None


def _tables(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _table(value: Any, folder: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise SeisdaskError(f"Expected a table of keys and values, not {value!r}.")
    return {key: _from_folder(item, folder) if key in _PATH_KEYS else item for key, item in value.items()}


def _from_folder(value: Any, folder: str) -> Any:
    if isinstance(value, list):
        return [_from_folder(item, folder) for item in value]
    if isinstance(value, str) and "\ufffd" in value:
        raise SeisdaskError(f"The path {value!r} has a letter that is not in UTF-8. Save the job file as UTF-8.")
    if not isinstance(value, str) or not value or "://" in value or re.fullmatch(r"[-+]?\d+(\.\d*)?", value):
        return value
    return os.path.join(folder, os.path.expanduser(value))


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except SeisdaskError as error:
        raise SeisdaskError(f"{place}: {error}") from None
