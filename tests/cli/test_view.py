import signal
import subprocess
import sys
import urllib.request

import pytest

import seisdask as sd
from seisdask.cli.view import view
from tests.qc.surveys import cube


def test_view_prints_its_address_serves_there_and_ends_cleanly_on_ctrl_c(tmp_path):
    pytest.importorskip("bokeh")
    sd.save(cube()[1], tmp_path / "in.sgy")
    command = [sys.executable, "-m", "seisdask", "view", tmp_path / "in.sgy", "--method", "drr", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().split()[-1]
            assert url.startswith("http://127.0.0.1:")
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
                assert b"<title>seisdask view</title>" in page.read()
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [({"after": "b.sgy", "method": "fk"}, "not both"), ({"settings": ["rank=2"]}, "need a --method")],
)
def test_view_refuses_flags_that_would_be_ignored(flags, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        view("a.sgy", **flags)
