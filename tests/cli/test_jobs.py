"""Job files: reading them, planning them and running them."""

from collections import defaultdict

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import seisdask as sd
from seisdask.cli import app
from seisdask.core import history
from seisdask.jobs import dry_run
from seisdask.jobs.file import job_text, read_job
from seisdask.jobs.run import Prepared
from seisdask.synthetic import synthetic
from tests.io import made
from tests.prestack.shots import VELOCITY, Shots
from tests.toy_cli import ROOT, command
from tests.toys import Fussy, Watched

JOB = """# Client's survey: première passe
format_version = 1

[input]
path = "in.sgy"
region = "inline=3:22"

[[steps]]
operation = "denoise"
method = "drr"
window = [12, 12, 32]
settings = { rank = 3 }

[[steps]]
method = "watched"
window = [12, 12, 32]
add_back = [[0, 0.1], [200, 0.3]]
settings = { folder = "FOLDER" }

[[outputs]]
path = "out/clean.sgy"

[[outputs]]
path = "out/removed.zarr"
content = "removed"

[cluster]
workers = 1
"""
PLAIN = JOB.replace('"watched"', '"mssa"').replace('settings = { folder = "FOLDER" }', "")


def job_file(folder, text=PLAIN):
    (folder / "job.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return str(folder / "job.toml")


@pytest.fixture
def survey(tmp_path):
    sd.save(synthetic((24, 24, 64))[1], tmp_path / "in.sgy")
    return sd.open(tmp_path / "in.sgy").sel(inline=slice(3, 22))


def test_a_chain_equals_its_steps_in_python_and_resumes_after_its_finished_ones(tmp_path, survey):
    calls = tmp_path / "calls"
    calls.mkdir()
    (calls / "fail").write_text("0")
    path = job_file(tmp_path, JOB.replace("FOLDER", str(calls)).replace("workers = 1", ""))
    failed = command("run", path)
    assert failed.returncode == 1
    assert "failed in the window at inline 3 to 14, crossline 1 to 12, time 0 to 124 ms" in failed.stderr
    (calls / "fail").unlink()
    done = command("run", path)
    assert done.returncode == 0, done.stderr
    assert "drr was already done" in done.stderr
    assert f"Windows: {len(Watched(folder=str(calls)).calls())} computed, 0 passed through" in done.stdout

    first = sd.denoise(survey, "drr", window=(12, 12, 32), rank=3)
    expected = sd.denoise(first, Fussy(), window=(12, 12, 32), add_back=[(0, 0.1), (200, 0.3)])
    clean, removed = sd.open(tmp_path / "out/clean.sgy"), sd.open(tmp_path / "out/removed.zarr")
    np.testing.assert_allclose(clean, expected, atol=1e-4)
    np.testing.assert_allclose(removed, survey - expected, atol=1e-4)
    assert [step.get("method") for step in history.steps(removed)] == ["drr", "Watched", None]
    assert {file.name for file in (tmp_path / "out").iterdir()} == {"clean.sgy", "removed.zarr"}
    old, new = (
        np.fromfile(tmp_path / name, np.uint8, offset=3600).reshape(-1, 496) for name in ("in.sgy", "out/clean.sgy")
    )
    np.testing.assert_array_equal(new[:, :240], old[2 * 24 : 22 * 24, :240])


def test_the_manuals_job_takes_shots_to_a_clean_stack(tmp_path):
    manual = (ROOT / "docs" / "jobs.md").read_text()
    shots = Shots(shape=(8, 8, 4, 4), samples=400, live_share=0.5)
    shots.write(tmp_path / "shots.sgy")
    np.savetxt(tmp_path / "velocities.csv", VELOCITY, delimiter=",")
    done = command("run", job_file(tmp_path, manual.split("```toml")[1].split("```")[0]), "--workers", 1)
    assert done.returncode == 0, done.stderr
    binned = sd.bin(sd.open(tmp_path / "shots.sgy", inline_byte=0), velocity=VELOCITY).compute()
    stack = sd.stack(sd.reconstruct(binned, "rcpd", keep_recorded=True))
    expected = sd.denoise(stack, "drr", gate_top=400, rank=4)
    assert sd.qc.snr(expected.values, sd.open(tmp_path / "clean.sgy").values) > 60
    assert sd.qc.snr((stack - expected).values, sd.open(tmp_path / "removed.zarr").values) > 40


def test_a_scheduler_in_the_environment_serves_a_job_file_that_counts_its_workers(tmp_path, survey):
    done = command("run", job_file(tmp_path), env={"DASK_SCHEDULER_ADDRESS": "nonsense://127.0.0.1"})
    assert "Cannot reach a Dask scheduler at nonsense://127.0.0.1" in done.stderr


def run_here(*arguments):
    return CliRunner().invoke(app, ["run", *map(str, arguments)], catch_exceptions=False).output


def test_a_job_is_tried_on_a_region_with_no_cluster_and_spares_a_whole_result(tmp_path, survey, monkeypatch):
    monkeypatch.setattr("seisdask.jobs.run.connected", None)
    text = '[input]\npath = "in.sgy"\n[[steps]]\nmethod = "drr"\n[[outputs]]\npath = "out.sgy"\noverwrite = true\n'
    path = job_file(tmp_path, text)
    unfinished = tmp_path / "out.sgy.partial" / "job-v2-whole"
    unfinished.mkdir(parents=True)
    assert "30,720 samples, " in run_here(path, "--region", "inline=3:22")
    assert unfinished.exists()
    np.testing.assert_allclose(sd.open(tmp_path / "out.sgy"), sd.denoise(survey, "drr"), atol=1e-4)
    run_here(path)
    with pytest.raises(sd.SeisdaskError, match="--overwrite"):
        run_here(path, "--region", "inline=3:22")
    assert sd.open(tmp_path / "out.sgy").shape == (24, 24, 64)


def test_a_job_reports_on_its_last_methods_and_resumes_at_a_report_that_failed(tmp_path, survey, monkeypatch):
    monkeypatch.setattr("seisdask.qc.pages.client_report._figures", lambda *_: 1 / 0)
    steps = '[[steps]]\nmethod = "watched"\nwindow = [20, 24, 64]\nsettings = { folder = "FOLDER" }\n'
    text = f'[input]\npath = "in.sgy"\n{steps}[[outputs]]\npath = "out.sgy"\n[report]\npath = "qc.html"\n'
    monkeypatch.setattr("seisdask.engine.catalog.method_class", lambda name: Watched)
    path = job_file(tmp_path, text.replace("FOLDER", str(tmp_path)) + 'client = "Oil & Co"\nfail = true\n')
    with pytest.raises(ZeroDivisionError):
        run_here(path, "--region", "inline=3:22")
    blank = {"figures": defaultdict(lambda: Figure((0.1, 0.1))), "footprint": ""}  # Drawing is most of its time.
    monkeypatch.setattr("seisdask.qc.pages.client_report._figures", lambda *_: blank)
    done = CliRunner().invoke(app, ["run", path, "--region", "inline=3:22"], catch_exceptions=False)
    assert (done.exit_code, len(Watched(folder=str(tmp_path)).calls())) == (3, 1)
    assert str(sd.qc.leakage(survey, tmp_path / "out.sgy")) in done.output
    assert all(text in (tmp_path / "qc.html").read_text("utf-8") for text in ("Oil &amp; Co", "3 to 22"))
    with pytest.raises(sd.SeisdaskError, match=r"qc\.html exists"):
        run_here(path)


def test_a_step_with_no_method_is_auto(tmp_path):
    assert read_job(job_file(tmp_path, PLAIN.replace('method = "mssa"', ""))).steps[1].method.name == "auto"


def test_a_batch_of_lines_equals_each_line_alone_and_resumes_at_the_line_that_failed(tmp_path):
    for name, traces, length, scale in (("a", 30, 96, 1), ("b", 24, 96, 1000), ("c", 40, 64, 1)):
        made.write(tmp_path / f"{name}.sgy", scale * made.layers(traces, length), {21: 1 + np.arange(traces)})
    path = job_file(
        tmp_path, '[input]\npath = "*.sgy"\n[[steps]]\nmethod = "drr"\n[[outputs]]\npath = "out/{name}.sgy"'
    )
    (tmp_path / "out" / "c.sgy").mkdir(parents=True)
    with pytest.raises(sd.SeisdaskError, match="is a folder"):
        run_here(path)
    (tmp_path / "out" / "c.sgy").rmdir()
    assert run_here(path).count("Done in") == 1
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == ["a.sgy", "b.sgy", "c.sgy"]
    for name in ("a.sgy", "b.sgy", "c.sgy"):
        alone = sd.denoise(sd.open(tmp_path / name), "drr").values
        np.testing.assert_allclose(sd.open(tmp_path / "out" / name), alone, atol=1e-4 * np.abs(alone).max())


def test_a_dry_run_counts_the_work_and_writes_nothing(tmp_path, survey):
    text = dry_run.describe(Prepared(read_job(job_file(tmp_path))))
    for expected in (
        "Input: 20 inline x 24 crossline x 64 time",
        "of 12 x 12 x 32",
        "a worker thread",
        "Scratch: up to",
        "real windows",
        "Estimated run time: ",
    ):
        assert expected in text
    assert "up to 238 kB" in text
    assert {file.name for file in tmp_path.iterdir()} == {"in.sgy", "job.toml"}


def test_a_dry_run_with_no_method_promises_no_run_time(tmp_path, survey):
    path = job_file(tmp_path, '[input]\npath = "in.sgy"\n[[outputs]]\npath = "out.zarr"\n')
    assert "run time" not in dry_run.describe(Prepared(read_job(path)))


@pytest.mark.parametrize(("path", "message"), [("absent.toml", "no such file"), ("nope://job.toml", "not known")])
def test_a_job_file_that_cannot_be_reached_gets_a_message(path, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        read_job(path)


def test_a_plan_that_cannot_fit_a_worker_is_refused_before_any_work(tmp_path, survey):
    with pytest.raises(sd.SeisdaskError, match=r"the workers have 100 MB\. Give each a memory_limit of"):
        Prepared(read_job(job_file(tmp_path, PLAIN + 'memory_limit = "100MB"\n')))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        f"```toml\n{PLAIN}```".replace('= "denoise"', "=\u00a0\u201cDenoise\u201d").encode(),
        PLAIN.replace("[12, 12, 32]", '"12,12,32"').replace("[[0, 0.1], [200, 0.3]]", '"0:0.1,200:0.3"').encode(),
    ],
    ids=["notepad", "utf-16", "windows", "pasted", "as-flags"],
)
def test_a_job_file_means_the_same_however_it_was_saved(tmp_path, content):
    assert read_job(job_file(tmp_path, content)) == read_job(job_file(tmp_path))


def test_a_written_job_reads_back_the_same(tmp_path):
    job = read_job(job_file(tmp_path, PLAIN.replace("workers = 1", '[report]\npath = "qc.html"\nhorizon = "top.txt"')))
    (tmp_path / "elsewhere").mkdir()
    assert read_job(job_file(tmp_path / "elsewhere", job_text(job))) == job


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("[input]", "[inptu]", "Unknown key 'inptu'. Did you mean 'input'"),
        ("region", "regoin", r"\[input\]: .*'regoin'. Did you mean 'region'"),
        ('"denoise"', '"denoize"', r"\[\[steps\]\] number 1: .*Did you mean 'denoise'"),
        ('"mssa"', '"msa"', r"number 2: Unknown method 'msa'. Did you mean 'mssa'"),
        ("rank = 3", "rnak = 3", "Did you mean 'rank'"),
        ("settings = { rank = 3 }", "rank = 3", "Write settings = { rank"),
        ('content = "removed"', 'sample_format = "ibn"', r"\[\[outputs\]\] number 2: .*Did you mean 'ibm'"),
        ("add_back", "addback", "Did you mean 'add_back'"),
        ("workers = 1", "workers = 0", r"\[cluster\]: .*'workers' cannot be 0"),
        ("workers = 1", "memory_limit = '4'", "not a size with its unit"),
        ('"removed"', '"noise"', r"\[\[outputs\]\] number 2: .*'result' or 'removed'"),
        ('path = "in.sgy"', "", "'path' is required"),
        ('"in.sgy"', '"C:\\Users\\in.sgy"', "line 5.*single quotes"),
        ("format_version = 1", "format_version = 3", "Upgrade seisdask"),
    ],
)
def test_an_error_names_the_key_and_the_nearest_valid_one(tmp_path, right, wrong, message):
    with pytest.raises(sd.SeisdaskError, match=f"job.toml: .*{message}"):
        read_job(job_file(tmp_path, PLAIN.replace(right, wrong)))
