import runpy

import numba
import pytest

LOOP = "from seisdask.core.compiling import compiled\n\n@compiled\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def loop(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loop.py").write_text(LOOP)
    return lambda: runpy.run_path(str(tmp_path / "loop.py"), run_name=__name__)["double"]


def test_a_loop_is_compiled_once_and_then_loaded(loop):
    first, second = loop(), loop()
    assert (first(2), second(3)) == (4, 6)
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_a_loop_runs_where_no_folder_can_be_written_to(loop, tmp_path, monkeypatch):
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(blocked))
    double = loop()
    assert double(2) == 4
    assert double.stats.cache_path is None


def test_a_change_to_inlined_code_renews_the_cache(loop, tmp_path, monkeypatch):
    hits = []
    for number, text in enumerate(["LANES = 16", "LANES = 16", "LANES = 8"]):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "lanes.py").write_text(text)
        monkeypatch.setattr("seisdask.core.compiling.INLINED_SOURCES", folder)
        double = loop()
        assert double(2) == 4
        hits.append(len(double.stats.cache_hits))
    assert hits == [0, 1, 0]
