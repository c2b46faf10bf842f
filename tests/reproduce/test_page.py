import re
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from typer.testing import CliRunner

from seisdask.cli import app
from seisdask.core.errors import SeisdaskError
from seisdask.reproduce.page import PAPERS, reproduce
from seisdask.reproduce.parts import Charts, Table

TINY = {
    "tlsm": {"shape": (8, 10, 32), "levels": [(0.2, 0.01)], "factors": (1, 2)},
    "rcpd": {"shape": (6, 6, 48), "snrs_db": [0], "missing": [0.3], "ranks": [3], "lambdas": [1], "iterations": 3},
    "stisr": {"size": 12, "steps": 3, "prior_steps": 2, "levels": [-7.79], "ranks": [10], "limits": [(-9, 0.2, 5)]},
    "tsc-sac": {"shape": (8, 8, 170), "atoms": [2], "iterations": 1},
    "srna": {"traces": 1, "iterations": [2], "exponents": [1]},
}


def module_of(paper):
    return import_module(f"seisdask.reproduce.papers.{paper.replace('-', '_')}")


@pytest.mark.filterwarnings("ignore:.*too small or too empty")
@pytest.mark.parametrize("paper", PAPERS)
def test_a_papers_tables_and_curves_are_whole_and_finite(paper):
    if paper == "stisr":
        pytest.importorskip("torch")
    parts = list(module_of(paper).experiments(replace(module_of(paper).QUICK, **TINY[paper])))
    assert {Table, Charts} <= set(map(type, parts))
    for part in parts:
        if isinstance(part, Table):
            assert {len(row) for row in part.rows} == {len(part.columns)}
            assert np.isfinite([cell for row in part.rows for cell in row if not isinstance(cell, str)]).all()
        elif isinstance(part, Charts):
            for chart in part.charts:
                assert {len(curve) for curve in chart.curves.values()} == {len(chart.x)}
                assert np.isfinite(list(chart.curves.values())).all()


def test_the_command_writes_the_papers_figure_beside_ours_and_keeps_an_existing_page(tmp_path, monkeypatch):
    srna = module_of("srna")
    monkeypatch.setattr(srna, "QUICK", replace(srna.QUICK, **TINY["srna"]))
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, ["reproduce", "SRNA", "--quick"]).exit_code == 0
    page = (tmp_path / "srna.html").read_text()
    paper, published, tuned, *_ = re.findall(r">(-?[\d.]+)<", re.search(r">SRNA-SPL-MN</td>.*", page)[0])
    assert paper == "13.48"
    assert [float(published), float(tuned)] == pytest.approx([13, 13], abs=3)
    assert page.count("data:image/png") == 2
    with pytest.raises(SeisdaskError, match="exists"):
        reproduce("srna", "srna.html", quick=True)


def test_an_unknown_paper_is_refused_with_the_nearest_name(tmp_path):
    with pytest.raises(SeisdaskError, match="tsc-sac"):
        reproduce("tscsac", tmp_path / "page.html")
