"""The public surface, which later releases keep, is the one in surface.txt, and the manual names all of it.

After a change that is meant: `python -m tests.test_surface > tests/surface.txt`.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import typer.main

import seisdask as sd
from seisdask.cli import app
from seisdask.jobs import file as job_file
from seisdask.jobs.spec import Input, Output, Report
from seisdask.methods.registry import method_class, method_names
from seisdask.qc.metrics.verdict import Leakage
from seisdask.qc.pages.comparison import Comparison, Entry
from seisdask.runtime.cluster import Cluster
from seisdask.synthetic import synthetic

TESTS = Path(__file__).parent


def call(name, function):
    signature = inspect.signature(function)
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return f"{name}{inspect.Signature(plain)}"


def members(kind):
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else kind.__annotations__
    )
    yield f"{kind.__name__}: {' '.join(fields)}"
    for name, member in vars(kind).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            yield call(f"{kind.__name__}.{name}", member)


def python_names():
    for prefix, module in (("sd", sd), ("sd.qc", sd.qc)):
        for name in module.__all__:
            found = getattr(module, name)
            yield call(f"{prefix}.{name}", found) if inspect.isfunction(found) else f"{prefix}.{name}"
    yield call("seisdask.synthetic.synthetic", synthetic)
    for kind in (sd.Method, sd.Window, Leakage, Comparison, Entry):
        yield from members(kind)


def methods():
    """The names of their settings. Defaults may be tuned."""
    for name in method_names():
        kind = method_class(name)
        public = f" (sd.methods.{kind.__name__})" if kind.__name__ in sd.methods.__all__ else ""
        yield " ".join([f"method {name}{public}:", *sorted(kind.model_fields)])


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        words = (each.opts[0] if each.param_type_name == "option" else each.metavar for each in command.params)
        yield f"seisdask {name} {' '.join(words)}"


def job_keys():
    """Those of a denoise or reconstruct step are the engine's keywords."""
    for version in range(1, job_file.FORMAT_VERSION + 1):
        yield f"job file, version {version}: {' '.join(job_file._KEYS)}"
    tables = {"[input]": Input, "[[outputs]]": Output, "[cluster]": Cluster, "[report]": Report}
    tables |= {
        f"[[steps]] {name}": kind for name, kind in (job_file._METHOD_OPTIONS | job_file._PRESTACK_SETTINGS).items()
    }
    for name, kind in tables.items():
        yield " ".join([f"{name}:", *kind.model_fields])


def surface():
    return [*python_names(), *methods(), *commands(), *job_keys()]


def test_the_public_surface_is_the_pinned_one():
    assert surface() == (TESTS / "surface.txt").read_text().splitlines()


def test_the_manual_names_every_function_flag_and_job_key():
    manual = "\n".join(page.read_text() for page in (TESTS.parent / "docs").rglob("*.md"))
    flags = re.findall(r"--([\w-]+)", " ".join(commands()))
    names = {*sd.__all__, *sd.qc.__all__, *(flag.replace("-", "_") for flag in flags)}
    names |= {key for line in job_keys() for key in line.partition(":")[2].split()}
    assert names - set(re.findall(r"[^\W_]\w*", manual.replace("-", "_"))) <= {"__version__"}


if __name__ == "__main__":
    print(*surface(), sep="\n")
