"""The viewer in one browser tab: its controls, and what each of them does."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import NumericInput, Paragraph, RadioButtonGroup, Select, Slider, Spinner

from seisdask.core.errors import SeisdaskError
from seisdask.qc.display import GAINS, Display
from seisdask.qc.interactive.preview import Preview
from seisdask.qc.interactive.reading import PictureReader
from seisdask.qc.interactive.screen import SIDE_BY_SIDE, Screen
from seisdask.qc.interactive.setting_controls import setting_controls
from seisdask.qc.pair import Pair
from seisdask.qc.pictures import NAMES, Pictures
from seisdask.qc.views import View, axis_label, directions, middle_of

_COLOURS = ("amplitude", "gray", "gray_r", "seismic", "RdGy", "PuOr")
# Changes that come closer together than this, as in a drag, are drawn once.
_PAUSE_MS = 60
_WIDE = {"sizing_mode": "stretch_width"}


class Session:
    def __init__(self, pair: Pair, preview: Preview | None, display: Display, document: Document) -> None:
        self._pair, self._preview, self._display, self._document = pair, preview, display, document
        self._names = NAMES[:1] if pair.before is pair.after else NAMES
        self._directions = {each.title: each for each in directions(pair)}
        first = next(iter(self._directions.values()))
        self._point = list(first.with_most_traces(pair, middle_of(pair), []))
        self._reader = PictureReader(pair)
        self._read: tuple[View, Pictures] | None = None
        self._waiting, self._scale_is_set, self._refusal = False, False, ""

        self._status = Paragraph(name="status", disable_math=True, **_WIDE)
        self._places = [self._place_control(axis) for axis in range(len(pair.dims))]
        self._frame = column(sizing_mode="stretch_both")
        modes = [SIDE_BY_SIDE, *NAMES]
        self._mode = RadioButtonGroup(labels=modes, active=0, name="mode", visible=len(self._names) > 1)
        _on(self._mode, "active", lambda active: self._screen.show(modes[active]))
        direction = Select(title="Show", options=list(self._directions), value=first.title, name="direction", **_WIDE)
        _on(direction, "value", self._turn)
        settings = setting_controls(preview.plan, self._change_setting) if preview else []
        if preview:
            settings.insert(0, Paragraph(text=f"Settings of {preview.plan.method._label()}", disable_math=True))
        side = column(direction, *self._places, *self._display_controls(), *settings, width=250)
        main = column(row(self._mode, self._status, **_WIDE), self._frame, sizing_mode="stretch_both")
        self._turn(first.title)
        document.title = "seisdask view"
        document.add_root(row(side, main, sizing_mode="stretch_both"))

    def _place_control(self, axis: int) -> Any:
        """A slider, and a box to type or step the survey's own number."""
        numbers, dim = self._pair.numbers[axis], self._pair.dims[axis]
        at, last = self._point[axis], max(len(numbers) - 1, 1)
        slider = Slider(start=0, end=last, value=at, step=1, show_value=False, title=axis_label(dim), **_WIDE)
        step = float(np.abs(np.diff(numbers)).min(initial=np.ptp(numbers))) or 1
        box = Spinner(value=numbers[at].item(), step=step, width=85, name=dim, align="end")

        def move(index: int) -> None:
            self._point[axis] = index = min(index, len(numbers) - 1)
            box.value = numbers[index].item()
            self._draw_soon()

        def typed(number: float | None) -> None:
            now = self._point[axis]
            index = now if number is None else int(np.argmin(np.abs(numbers - number)))
            if index == now and number is not None and number != numbers[now]:  # A step, where numbers are uneven.
                index = now + int(np.sign((number - numbers[now]) * (numbers[-1] - numbers[0])))
            slider.value = index = min(max(index, 0), len(numbers) - 1)
            box.value = numbers[index].item()

        _on(slider, "value", move)
        _on(box, "value", typed)
        return row(slider, box, **_WIDE)

    def _display_controls(self) -> list[Any]:
        now = self._display
        gains = dict.fromkeys(f"{gain:g}" for gain in (*GAINS, now.removed_gain or 1))
        controls = {
            "colours": Select(title="Colours", options=[*dict.fromkeys([*_COLOURS, now.colours])], value=now.colours),
            "clip_percent": Slider(
                title="Clip (%)", start=min(80, now.clip_percent), end=100, step=0.1, value=now.clip_percent
            ),
            "agc_ms": NumericInput(title="AGC (ms)", placeholder="off", mode="float", low=0, value=now.agc_ms),
            "removed_gain": Select(
                title="Gain on removed",
                options=[("", "automatic"), *((gain, gain) for gain in gains)],
                value=f"{now.removed_gain:g}" if now.removed_gain else "",
                visible=len(self._names) > 1,
            ),
        }
        for name, control in controls.items():
            control.update(name=f"display {name}", **_WIDE)
            _on(control, "value", partial(self._change_display, name))
        return list(controls.values())

    def _turn(self, title: str) -> None:
        direction = self._directions[title]
        self._screen = Screen(self._pair, direction.across, direction.down, self._names)
        self._screen.show(self._mode.labels[self._mode.active])
        for shown in self._screen.ranges:
            for end in ("start", "end"):
                _on(shown, end, lambda _: self._draw_soon())
        for axis, control in enumerate(self._places):
            control.visible = axis not in (direction.across, direction.down) and self._pair.shape[axis] > 1
        self._frame.children = [self._screen.layout]
        self._scale_is_set = False
        self._draw_soon()

    def _change_display(self, name: str, value: Any) -> None:
        self._display = Display(**{**dict(self._display), name: value or None})
        self._scale_is_set = False
        self._draw_soon()

    def _change_setting(self, name: str, value: Any) -> None:
        assert self._preview
        try:
            self._preview, self._read, self._refusal = self._preview.with_setting(name, value), None, ""
        except SeisdaskError as error:
            self._refusal = f" {error} The picture keeps the last value."
        self._draw_soon()

    def _draw_soon(self) -> None:
        if not self._waiting:
            self._waiting = True
            self._status.text = (
                "Computing\N{HORIZONTAL ELLIPSIS}" if self._preview else "Reading\N{HORIZONTAL ELLIPSIS}"
            )
            self._document.add_timeout_callback(self._draw, _PAUSE_MS)

    def _draw(self) -> None:
        self._waiting = False
        pair, view = self._pair, self._screen.view(tuple(self._point))
        try:
            if self._read is None or self._read[0] != view:
                self._read = view, self._reader.read(view, self._preview)
        except (SeisdaskError, OSError) as error:
            self._status.text = f"Error: {error}"
            return
        pictures = self._display.balanced(self._read[1], view.row_ms(pair))
        if not self._scale_is_set:  # It then holds from line to line, so that amplitudes can be compared.
            self._screen.set_scale(self._display, pictures)
            self._scale_is_set = bool(np.nan_to_num(pictures["Before"]).any())
        self._screen.draw(view, pictures)
        detail = f"{note} Zoom in to see each." if (note := view.averaging(pair)) else "Full resolution."
        self._status.text = ". ".join(filter(None, [view.caption(pair), detail])) + self._refusal


def _on(model: Any, attribute: str, act: Callable[[Any], None]) -> None:
    model.on_change(attribute, lambda _attribute, _old, new: act(new))
