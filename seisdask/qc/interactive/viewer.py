"""`sd.qc.view`. Bokeh is an extra, so it is imported only when a viewer starts."""

from functools import partial
from importlib.util import find_spec
from typing import Self

from seisdask.core.errors import SeisdaskError
from seisdask.engine.graph import plan_of
from seisdask.qc.display import Display, DisplayLike
from seisdask.qc.interactive.preview import Preview
from seisdask.qc.pair import Pair, SurveyOrPath


class Viewer:
    """A running viewer. A notebook shows it in place; elsewhere, open its `url` in a browser."""

    def __init__(self, pair: Pair, display: Display, port: int) -> None:
        from seisdask.qc.interactive.server import LoopbackServer
        from seisdask.qc.interactive.session import Session

        plan = None if pair.before is pair.after else plan_of(pair.after)
        self._server = LoopbackServer(partial(Session, pair, Preview(plan) if plan else None, display), port)
        self.url: str = self._server.url

    def close(self) -> None:
        """Stop serving. Otherwise the viewer runs until Python ends."""
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"The viewer is at {self.url}"

    def _repr_html_(self) -> str:
        frame = f'<iframe src="{self.url}" style="width:100%;height:720px;border:0;background:#fff"></iframe>'
        return f'{frame}<a href="{self.url}" target="_blank">Open in a tab of its own</a>'


def view(
    before: SurveyOrPath,
    after: SurveyOrPath | None = None,
    *,
    display: DisplayLike = None,
    dt_ms: float | None = None,
    port: int = 0,
) -> Viewer:
    """Step through a survey and its result in a browser. It needs `pip install "seisdask[view]"`.

    Only what is on the screen is read. If `after` is a lazy result of `denoise` or `reconstruct`, only the windows in
    view are computed, and the method's settings get sliders.

    Parameters
    ----------
    before, after
        Surveys, arrays or paths. `after` may be a crop of `before`. Without it, one survey is shown.
    display
        The `Display` controls to start with, or a dictionary of them.
    dt_ms
        The sample interval of bare arrays.
    port
        The port on loopback, for an SSH tunnel. A free one by default.
    """
    if not find_spec("bokeh"):
        raise SeisdaskError('The viewer needs Bokeh. Install it with: pip install "seisdask[view]"')
    pair = Pair.alone(before, dt_ms) if after is None else Pair.of(before, after, dt_ms)
    return Viewer(pair, Display.of(display), port)
