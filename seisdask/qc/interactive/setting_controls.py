"""A slider or a box for each setting of a method, made from the settings' own types and limits."""

from collections.abc import Callable
from typing import Any

from bokeh.models import Select, Slider, TextInput

from seisdask.core.settings import Settings
from seisdask.engine.plan import Plan

# A slider reaches this many times the setting's value. Its limit may be far beyond any useful one.
_REACH = 4
_STEPS = 100


def setting_controls(plan: Plan, change: Callable[[str, Any], None]) -> list[Any]:
    """`change` is called with a setting's name and its new value."""
    wanted: list[tuple[Settings, str]] = [(plan.method, name) for name in type(plan.method).model_fields]
    controls = []
    for owner, name in [*wanted, (plan.options, "add_back")]:
        if (control := _control(owner, name)) is not None:
            # A slider reports when it is let go: each value on the way would start a computation.
            attribute = "value_throttled" if isinstance(control, Slider) else "value"
            control.on_change(attribute, _reporting(change, name))
            controls.append(control)
    return controls


def _reporting(change: Callable[[str, Any], None], name: str) -> Callable[[str, Any, Any], None]:
    return lambda _attribute, _old, new: change(name, None if new == "" else new)


def _control(owner: Settings, name: str) -> Any:
    """None for a setting that is neither a number nor a word, such as a list."""
    value = getattr(owner, name)
    if not isinstance(value, str | int | float | None):
        return None
    schema = type(owner).model_json_schema()["properties"][name]
    kinds = schema.get("anyOf", [schema])
    shared = {"title": name, "name": name, "sizing_mode": "stretch_width"}
    if choices := [True, False] if isinstance(value, bool) else schema.get("enum"):
        return Select(options=list(map(str, choices)), value=str(value), **shared)
    number = next((kind for kind in kinds if kind.get("type") in ("number", "integer")), None)
    if number is None or not isinstance(value, int | float):
        return TextInput(value=str(value or ""), placeholder="automatic", **shared)
    whole = number["type"] == "integer"
    high = min(number.get("maximum", float("inf")), _REACH * abs(value) or (10 if whole else 1))
    step = 1 if whole else high / _STEPS
    high = min(high, number.get("exclusiveMaximum", float("inf")) - step)
    low = number.get("minimum", number.get("exclusiveMinimum", min(value, 0) - step) + step)
    return Slider(
        start=min(low, value), end=max(high, low + step), value=value, step=step, format="0[.]0[000]", **shared
    )
