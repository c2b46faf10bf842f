"""`seisdask denoise`, `reconstruct` and `run`: each builds a job and runs it."""

import inspect
import json
import os
import sys
import time
from collections.abc import Callable
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from seisdask.cli import options as shared
from seisdask.cli.qc import FLAGGED_STATUS
from seisdask.cli.terminal import say
from seisdask.core.errors import SeisdaskError

if TYPE_CHECKING:
    from seisdask.jobs.spec import Job


def _control(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text, rich_help_panel="Controls")


DryRun = Annotated[
    bool,
    Option("--dry-run", help="Print the plan and its cost, and write nothing.", rich_help_panel="Running"),
]
Device = Annotated[
    str | None,
    Option("--device", metavar="cpu|cuda|auto", help="Where kernels run.", rich_help_panel="Running"),
]
Text = str | None


def denoise(
    inputs: shared.Inputs,
    output: shared.Output,
    method: Annotated[str, Option("--method", metavar="NAME", help="`seisdask methods` lists them.")] = "auto",
    settings: shared.Settings = None,
    window: shared.Window = None,
    overlap: shared.Overlap = None,
    removed: Annotated[Text, Option("--removed", metavar="PATH", help="Also write what was removed.")] = None,
    strength: Annotated[
        Text,
        _control("--strength", "FACTOR", "Remove more or less: 1.5, or 0:0.5,2000:2 by ms."),
    ] = None,
    add_back: Annotated[
        Text,
        _control("--add-back", "SHARE", "Return a share of what was removed: 0.2, or 0:0.1,2000:0.4 by ms."),
    ] = None,
    gate_top: Annotated[Text, _control("--gate-top", "MS|FILE", "Change nothing above this time or horizon.")] = None,
    gate_base: Annotated[Text, _control("--gate-base", "MS|FILE", "Change nothing below this time or horizon.")] = None,
    gate_top_shift_ms: Annotated[Text, _control("--gate-top-shift-ms", "MS", "Move the gate's top down.")] = None,
    gate_base_shift_ms: Annotated[Text, _control("--gate-base-shift-ms", "MS", "Move the gate's base down.")] = None,
    gate_taper_ms: Annotated[Text, _control("--gate-taper-ms", "MS", "The gate's taper; 40 by default.")] = None,
    band_hz: Annotated[Text, _control("--band-hz", "LOW:HIGH", "Change only these frequencies.")] = None,
    band_taper_hz: Annotated[Text, _control("--band-taper-hz", "HZ", "The band's taper; 5 by default.")] = None,
    gain_power: Annotated[Text, _control("--gain-power", "POWER", "Removable gain by this power of time.")] = None,
    agc_ms: Annotated[Text, _control("--agc-ms", "MS", "Removable AGC of this length.")] = None,
    domain: Annotated[Text, _control("--domain", "shot|gather|offset", "Process each of these on its own.")] = None,
    noise_region: Annotated[
        Text,
        _control("--noise-region", "REGION", "A part that holds only noise, to learn it from: time=0:300."),
    ] = None,
    estimates: Annotated[Text, _control("--estimates", "FILE", "Use estimates saved from another run.")] = None,
    save_estimates: Annotated[Text, _control("--save-estimates", "FILE", "Save this run's estimates as JSON.")] = None,
    region: shared.RegionFlag = None,
    inline_byte: shared.InlineByte = None,
    crossline_byte: shared.CrosslineByte = None,
    sample_format: shared.SampleFormat = None,
    duplicates: shared.Duplicates = None,
    sample_interval: shared.SampleInterval = None,
    first_sample: shared.FirstSample = None,
    vertical: shared.Vertical = None,
    overwrite: shared.Overwrite = False,
    output_format: shared.OutputFormat = None,
    output_inline_byte: shared.OutputInlineByte = None,
    output_crossline_byte: shared.OutputCrosslineByte = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    device: Device = None,
    dry_run: DryRun = False,
) -> None:
    """Remove noise from a survey. After a failure, the same command resumes."""
    _process("denoise", locals())


def _after_denoise_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command to typer as taking the flags of `denoise`, then its own."""
    signature = inspect.signature(denoise)
    own = [each for each in inspect.signature(command).parameters.values() if each.kind is each.KEYWORD_ONLY]
    command.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *own])  # type: ignore[attr-defined]
    command.__annotations__ = {**denoise.__annotations__, **command.__annotations__}
    return command


@_after_denoise_flags
def reconstruct(
    *,
    fill: Annotated[
        Text, Option("--fill", metavar="outline|all", help="Fill inside the outline (default), or all.")
    ] = None,
    keep_recorded: Annotated[bool, Option("--keep-recorded", help="Leave the recorded traces as they are.")] = False,
    halve: Annotated[
        Text, Option("--halve", metavar="AXIS[,AXIS]", help="Halve the trace spacing along these, such as crossline.")
    ] = None,
    **flags: Any,
) -> None:
    """Denoise a survey and fill its missing traces. After a failure, the same command resumes."""
    _process("reconstruct", {**flags, "fill": fill, "keep_recorded": keep_recorded or None, "halve": halve})


def run(
    job_file: Annotated[str, Argument(metavar="JOB.toml", help="The job file.")],
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    region: shared.RegionFlag = None,
    overwrite: shared.Overwrite = False,
    dry_run: DryRun = False,
) -> None:
    """Run a job file: an input, a chain of steps and outputs. After a failure, the same command resumes."""
    started = time.monotonic()
    from dataclasses import replace

    from seisdask.jobs.file import read_job

    job = read_job(job_file)
    if workers or scheduler:
        job = replace(job, cluster=job.cluster.model_copy(update={"workers": workers, "scheduler": scheduler}))
    elif not job.cluster.scheduler:  # Where a job is launched knows better than its file where it runs.
        address = os.environ.get("DASK_SCHEDULER_ADDRESS") or None
        job = replace(job, cluster=job.cluster.model_copy(update={"scheduler": address}))
    if region:
        job = replace(job, input=job.input.model_copy(update={"region": region}), is_trial=True)
    if overwrite or region:  # A trial does not replace a whole result on the job file's word alone.
        outputs = tuple(each.model_copy(update={"overwrite": overwrite}) for each in job.outputs)
        report = job.report and job.report.model_copy(update={"overwrite": overwrite})
        job = replace(job, outputs=outputs, report=report)
    run_job(job, dry_run, None, started)


def _process(operation: str, flags: dict[str, Any]) -> None:
    started = time.monotonic()
    from seisdask.engine.catalog import method_and_options
    from seisdask.engine.options import FillOptions, Options
    from seisdask.jobs.spec import Input, Job, MethodStep, Output
    from seisdask.runtime.cluster import Cluster

    kind = FillOptions if operation == "reconstruct" else Options
    keywords = {key: flags[key] for key in kind.model_fields if flags[key] is not None}
    step = MethodStep(*method_and_options(flags["method"], kind, {**parse_settings(flags["settings"]), **keywords}))
    source = Input(path=flags["inputs"], region=flags["region"], **shared.reading(flags))
    writing = {
        "overwrite": flags["overwrite"],
        "sample_format": flags["output_format"],
        "inline_byte": flags["output_inline_byte"],
        "crossline_byte": flags["output_crossline_byte"],
    }
    outputs = [Output(path=flags["output"], **writing)]
    if flags["removed"]:
        outputs.append(Output(path=flags["removed"], content="removed", **writing))
    cluster = Cluster(workers=flags["workers"], scheduler=flags["scheduler"])
    run_job(Job(source, (step,), tuple(outputs), cluster), flags["dry_run"], flags["save_estimates"], started)


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """`NAME=VALUE` pairs. A value is JSON, a list with commas, or plain text."""
    settings = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise SeisdaskError(f"--set takes NAME=VALUE, and {pair!r} has no '='.")
        settings[name.strip().replace("-", "_")] = _value(text.strip())
    return settings


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    except ValueError:
        return [_value(part.strip()) for part in text.strip("()").split(",") if part] if "," in text else text


def run_job(job: "Job", dry_run: bool = False, save_estimates: str | None = None, started: float | None = None) -> None:
    """Run a job, or for a batch of 2D lines one job a line. `started` is when the user began to wait."""
    started = started or time.monotonic()
    from seisdask.io import storage
    from seisdask.jobs.lines import in_turn, split_by_line
    from seisdask.runtime.cluster import on_its_scheduler

    if job.cluster.address:  # A wrong name is refused now, and not after a wait for workers.
        with storage.explained(first := storage.expand(job.input.path)[0]):
            if not storage.exists(first):
                raise FileNotFoundError(first)
    failed = False
    with on_its_scheduler(job.cluster):
        lines, opened = split_by_line(job)
        if len(lines) > 1 and save_estimates:
            raise SeisdaskError("Each line of a batch has estimates of its own. Use --save-estimates on one line.")
        with closing(in_turn(job, lines)) if len(lines) > 1 and not dry_run else nullcontext(lines) as jobs:
            for each in jobs:
                failed |= _run_one(each, opened, dry_run, save_estimates, started)
                started = time.monotonic()
    if failed:
        raise Exit(FLAGGED_STATUS)


def _run_one(job: "Job", opened: Any, dry_run: bool, save_estimates: str | None, started: float) -> bool:
    """Whether its report fails the result."""
    from seisdask.cli.job_report import JobReport
    from seisdask.jobs.dry_run import describe
    from seisdask.jobs.file import write_job
    from seisdask.jobs.run import Prepared, run
    from seisdask.runtime import side_files

    overwrite = job.outputs[0].overwrite
    if save_estimates:
        side_files.require_free(save_estimates, (".json",), overwrite)
    report = JobReport(job, job.report) if job.report else None
    prepared = Prepared(job, opened)
    if dry_run:
        say(describe(prepared, time.monotonic() - started), sys.stdout)
        return False
    summary, written = run(prepared, report.write if report else None), [output.path for output in job.outputs]
    if save_estimates and (plan := prepared.plans[-1]):
        document = plan.saved(summary.estimates or {})
        side_files.write(save_estimates, json.dumps(document, indent=2) + "\n")
        written.append(save_estimates)
    if any(plan and plan.reasons for plan in prepared.plans):
        written.append(write_job(prepared.job))
    for notice in summary.tally.notices():
        say(f"Warning: {notice}")
    say("\n".join([summary.text(time.monotonic() - started), *(f"Wrote {path}" for path in written)]), sys.stdout)
    if report:
        say(f"{report.found}\nWrote {report.path}", sys.stdout)
    return bool(report and report.fails)
