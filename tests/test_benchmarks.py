"""The quick form of every benchmark, so that none can rot."""

import math
from importlib import import_module
from pathlib import Path

import pytest

from benchmarks import SECTIONS
from benchmarks.__main__ import write_section
from benchmarks.harness import Unavailable


@pytest.mark.parametrize("name", SECTIONS)
def test_a_section_gives_whole_tables_of_finite_figures(name):
    try:
        tables = import_module(f"benchmarks.{name}").run(True)
    except Unavailable as reason:
        pytest.skip(str(reason))
    assert any(table.rows for table in tables)
    for table in tables:
        assert all(len(row) == len(table.columns) for row in table.rows)
        assert not any(isinstance(cell, float) and math.isnan(cell) for row in table.rows for cell in row)


def test_every_section_is_on_the_page():
    files = (Path(__file__).parents[1] / "benchmarks").glob("*.py")
    assert {file.stem for file in files if "\ndef run(quick" in file.read_text()} == set(SECTIONS)


def test_renewing_one_section_keeps_the_others(tmp_path):
    page = tmp_path / "page.md"
    for name, figure in [("drr", "old"), ("tlsm", "kept"), ("drr", "new")]:
        write_section(page, name, f"## {name}\n\n### Table\n\n{figure}\n")
    assert page.read_text().endswith("## tlsm\n\n### Table\n\nkept\n\n## drr\n\n### Table\n\nnew\n")
