import socket
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import numpy as np
import pytest

import seisdask as sd
from seisdask.engine.graph import plan_of
from seisdask.qc.interactive import reading
from seisdask.qc.interactive.preview import Preview
from seisdask.qc.pair import Pair
from seisdask.qc.views import view_through
from tests.qc.browser import CHROMIUM, browser
from tests.qc.surveys import changed, cube, planes

SEEN = []


class Scaling(sd.Method):
    factor: float = 0.5

    def apply(self, window):
        SEEN.append(window.data.shape)
        return self.factor * window.data


@pytest.mark.parametrize("controls", [{}, {"band_hz": (10, 40), "gate_top": 100}, {"agc_ms": 80}])
@pytest.mark.parametrize("operation", [sd.denoise, sd.reconstruct])
def test_a_preview_has_the_samples_of_the_whole_run(operation, controls):
    survey = changed(planes(("cdp", "time"), (64, 96))[1], 20, 0).chunk(30)
    result = operation(survey, "drr", window=(24, 48), **controls)
    preview, whole = Preview(plan_of(result)), result.values
    for region in (np.s_[15:40, 50:51], np.s_[63:64, 0:96]):
        np.testing.assert_allclose(preview.read(region), whole[region], atol=1e-4)


def test_a_preview_computes_only_the_windows_in_view_and_each_once():
    preview = Preview(plan_of(sd.denoise(cube()[1].chunk(), Scaling(), window=(8, 8, 32), overlap=0.0)))
    SEEN.clear()
    for inline in (13, 14):
        preview.read(np.s_[inline : inline + 1, 10:12, 40:50])
    assert len(SEEN) == 1


def test_neighbouring_time_slices_come_from_one_read(monkeypatch):
    clean, noisy = cube()
    reads, region_reader = [], reading.region_reader
    monkeypatch.setattr(reading, "region_reader", lambda *given: reads.append(given) or region_reader(*given))
    reader = reading.PictureReader(Pair.of(noisy, clean))
    for sample in (64, 95, 70):
        pictures = reader.read(view_through(noisy.shape, (0, 0, sample), 1, 0), None)
        np.testing.assert_array_equal(pictures["Removed"], (noisy - clean)[..., sample])
    assert len(reads) == 2


def test_the_viewer_answers_only_on_loopback_and_only_at_its_key():
    pytest.importorskip("bokeh")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with sd.qc.view(*cube()) as viewer:
        address = urlsplit(viewer.url)
        assert viewer._server._socket.getsockname() == ("127.0.0.1", address.port)
        assert viewer.url in viewer._repr_html_()
        with pytest.raises(urllib.error.HTTPError, match="404"):
            direct.open(f"http://{address.netloc}/")
        with pytest.raises(sd.SeisdaskError, match="cannot use port"):
            sd.qc.view(*cube(), port=address.port)
    socket.create_server(("127.0.0.1", address.port)).close()  # Closing has freed the port.


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed.")
def test_in_a_browser_it_steps_zooms_flicks_and_follows_a_setting(tmp_path, monkeypatch):
    pytest.importorskip("bokeh")
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    monkeypatch.setattr("seisdask.qc.interactive.screen._MOST_PIXELS", 48)
    noisy = cube()[1]

    def model(name):
        return f"(window.Bokeh?.documents[0]?.get_model_by_name('{name}'))"

    with sd.qc.view(noisy, sd.denoise(noisy.chunk(), Scaling())) as viewer, browser(tmp_path) as page:

        def wait_for(status):
            page.until(f"{model('status')}?.text == '{status}'")

        def picture(name):
            return page.evaluate(f"Array.from({model(name)}.data.image[0])")

        page.open(viewer.url)
        wait_for("Inline 121. Each pixel is the mean of 2 samples. Zoom in to see each.")
        page.evaluate(f"{model('inline')}.value = 110; {model('down')}.setv({{start: 200, end: 100}})")
        wait_for("Inline 110. Full resolution.")
        expected = noisy.sel(inline=110, time=slice(100, 200)).values.T.ravel()
        page.until(f"{model('After')}.data.image[0].length == {expected.size}")
        np.testing.assert_allclose(picture("Before"), expected, atol=1e-6)
        np.testing.assert_allclose(picture("After"), 0.5 * expected, atol=1e-5)

        page.evaluate(f"{model('factor')}.setv({{value: 0.9, value_throttled: 0.9}})")
        page.until(f"Math.abs({model('Removed')}.data.image[0][0] - {0.1 * expected[0]}) < 1e-5")
        np.testing.assert_allclose(picture("Removed"), 0.1 * expected, atol=1e-5)

        titles = "[...Bokeh.documents[0].all_models].filter(m => m.title?.text && m.visible).map(m => m.title.text)"
        page.evaluate(f"{model('mode')}.active = 3; {model('display removed_gain')}.value = '5'")
        page.until(f"{titles}.join() == 'Removed \N{MULTIPLICATION SIGN}5'")
        page.evaluate(f"{model('direction')}.value = 'Time slices'")
        wait_for("192 ms. Full resolution.")

        requests = [event["request"]["url"] for event in page.seen("Network.requestWillBeSent")]
        assert {urlsplit(url).netloc for url in requests} <= {"", urlsplit(viewer.url).netloc}
        assert not page.seen("Runtime.exceptionThrown")
