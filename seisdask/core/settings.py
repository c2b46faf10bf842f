"""Typed, frozen settings whose validation errors are addressed to the user."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from seisdask.core.errors import SeisdaskError, unknown_name


class Settings(BaseModel):
    """A field's type, limits and docstring are its validation, its help and its documentation."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for key in values:
            if key not in fields:
                raise unknown_name(f"{self._label()} setting", key, fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise SeisdaskError(_explain(self._label(), error)) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        # A class made in a function remembers that function's variables, and would take them along to workers.
        if cls.__pydantic_complete__:
            cls.__pydantic_parent_namespace__ = None

    @classmethod
    def _label(cls) -> str:
        return cls.__name__.lower()


def _explain(label: str, error: ValidationError) -> str:
    first = error.errors()[0]
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    key = first["loc"][0]
    if first["type"] == "missing" and len(first["loc"]) == 1:
        return f"The {label} setting {key!r} is required."
    # A union reports one problem for each of its members.
    reasons = dict.fromkeys(
        problem["msg"][0].lower() + problem["msg"][1:] for problem in error.errors() if problem["loc"][0] == key
    )
    return f"The {label} setting {key!r} cannot be {first['input']!r}: {', or '.join(reasons)}."
