import io

import numpy as np
import pytest
from PIL import Image

import seisdask as sd
from seisdask import qc
from seisdask.core import history
from tests.qc.browser import CHROMIUM, browser
from tests.qc.surveys import cube

NAME = "<img src=x onerror=document.title=1>{{7*7}}$a^$&amp;'\".sgy"
CARD = "</pre><script>document.title=2</script><img src=x>"
VIEWER = "document.querySelector('.viewer')"


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed.")
def test_the_report_works_offline_in_a_browser_and_shows_text_as_text(tmp_path):
    clean, noisy = cube()
    sd.save(noisy, tmp_path / "plain.sgy")
    content = (tmp_path / "plain.sgy").read_bytes()
    (tmp_path / NAME).write_bytes(CARD.ljust(3200).encode("cp037") + content[3200:])
    source = sd.open(tmp_path / NAME)
    result = history.record(source.copy(data=clean.values), "denoise", method=CARD, settings={CARD: CARD})
    qc.report(source, result, tmp_path / "qc.html", client=CARD, project=NAME, comment=f"{CARD}\n{NAME}")

    with browser(tmp_path / "profile") as page:
        page.open(tmp_path / "qc.html")
        assert NAME in page.evaluate("document.querySelector('#survey').innerText")
        assert page.evaluate("document.querySelector('#processing').innerText").count(CARD) == 3
        about = page.evaluate("[...document.querySelectorAll('#about td')].map(cell => cell.innerText)")
        assert about == [CARD, NAME, f"{CARD}\n{NAME}"]
        assert CARD in page.evaluate("document.querySelector('pre').textContent")
        assert page.evaluate("document.scripts.length") == 1
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

        def slide(name, key):
            page.evaluate(f"{VIEWER}.querySelector('[name={name}]').focus({{preventScroll: true}})")
            page.press(key)

        def choose(mode):
            page.evaluate(
                f"m = {VIEWER}.querySelector('select'); m.value = '{mode}'; {VIEWER}.dispatchEvent(new Event('input'))"
            )

        def likeness_on_screen(survey):
            """The correlation of what the screen shows with inline 138 of a survey."""
            box = page.evaluate(
                f"{VIEWER}.querySelector('.panels:not([hidden]) .under').getBoundingClientRect().toJSON()"
            )
            screen = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
            pixels = np.asarray(
                screen.crop([box[side] for side in ("left", "top", "right", "bottom")]).resize((48, 96), Image.NEAREST)
            )
            redness = np.sign(pixels[..., 0].astype(int) - pixels[..., 2] - 4)
            return np.corrcoef(redness.ravel(), np.sign(survey.sel(inline=138).values.T).ravel())[0, 1]

        slide("frame", "End")
        assert page.evaluate(f"{VIEWER}.querySelector('.caption').innerText") == "Inline 138"
        choose("wipe 1 2")
        page.evaluate(f"{VIEWER}.scrollIntoView()")
        slide("split", "End")
        assert likeness_on_screen(clean) > 0.7 > likeness_on_screen(noisy - clean)
        slide("split", "Home")
        assert likeness_on_screen(noisy - clean) > 0.7 > likeness_on_screen(clean)

        choose("flicker 0 1")
        for state in ("hidden", "visible"):
            page.until(f"getComputedStyle({VIEWER}.querySelector('.over')).visibility == '{state}'")

        requests = [event["request"]["url"] for event in page.seen("Network.requestWillBeSent")]
        assert [url for url in requests if not url.startswith("data:")] == [(tmp_path / "qc.html").as_uri()]
        assert not page.seen("Runtime.exceptionThrown")
        assert not page.seen("Log.entryAdded")
