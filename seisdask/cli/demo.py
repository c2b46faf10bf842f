"""`seisdask demo`: the main job on a synthetic survey."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from seisdask.cli import options as shared
from seisdask.cli.process import run_job
from seisdask.cli.terminal import say
from seisdask.core.errors import SeisdaskError

# Marks the demo's own files, which it may replace. A user's file of the same name it may not.
_MARK = ".seisdask-demo"


def demo(
    directory: Annotated[Path, Argument(metavar="[DIR]", help="Where to put the files.")] = Path("demo"),
    workers: shared.Workers = 2,
    overwrite: shared.Overwrite = False,
) -> None:
    """Write a synthetic survey as SEG-Y, clean it on a local cluster, and draw before, after and removed."""
    import seisdask as sd
    from seisdask.jobs.file import job_from
    from seisdask.synthetic import synthetic

    files = [directory / name for name in ("noisy.sgy", "clean.sgy", "removed.sgy", "demo.png")]
    noisy_path, clean_path, removed_path, picture = files
    for file in files:
        if file.exists() and not overwrite and not (directory / _MARK).exists():
            raise SeisdaskError(f"{file} exists, and the demo did not make it. Give another folder, or --overwrite.")
    directory.mkdir(parents=True, exist_ok=True)
    (directory / _MARK).touch()

    truth, noisy = synthetic((160, 160, 192))
    sd.save(noisy, noisy_path, overwrite=True, progress=False)
    say(f"Wrote {noisy_path}: layers and a fault under footprint and random noise", sys.stdout)
    outputs = [{"path": str(clean_path)}, {"path": str(removed_path), "content": "removed"}]
    job = {
        "input": {"path": str(noisy_path)},
        "steps": [{"method": "tlsm"}],
        "outputs": [{**output, "overwrite": True} for output in outputs],
        "cluster": {"workers": workers},
    }
    run_job(job_from(job))

    before, after = sd.open(noisy_path).compute(), sd.open(clean_path).compute()
    snr = [sd.qc.snr(truth, survey) for survey in (before, after)]
    sd.qc.plot(before, after).savefig(picture)
    say(f"SNR {snr[0]:.1f} dB before, {snr[1]:.1f} dB after: a gain of {snr[1] - snr[0]:.1f} dB", sys.stdout)
    say(f"Picture: {picture}", sys.stdout)
