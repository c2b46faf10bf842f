"""Denoise and reconstruct whole seismic surveys.

>>> import seisdask as sd
>>> sd.save(sd.denoise(sd.open("survey.sgy"), "tlsm"), "clean.sgy")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from seisdask._version import __version__
from seisdask.errors import SeisdaskError, SeisdaskWarning

if TYPE_CHECKING:
    from seisdask import methods, qc
    from seisdask.api import denoise, estimate, reconstruct
    from seisdask.io import open_survey as open
    from seisdask.methods.base import Method, Window
    from seisdask.prestack import bin_traces as bin
    from seisdask.prestack import nmo, stack
    from seisdask.saving import save

# Imported on first use, so that the command line starts quickly.
_PLACES = {
    "Method": "methods.base:Method",
    "Window": "methods.base:Window",
    "bin": "prestack:bin_traces",
    "denoise": "api:denoise",
    "estimate": "api:estimate",
    "methods": "methods:",
    "nmo": "prestack:nmo",
    "open": "io:open_survey",
    "qc": "qc:",
    "reconstruct": "api:reconstruct",
    "save": "saving:save",
    "stack": "prestack:stack",
}

__all__ = [
    "Method",
    "SeisdaskError",
    "SeisdaskWarning",
    "Window",
    "__version__",
    "bin",
    "denoise",
    "estimate",
    "methods",
    "nmo",
    "open",
    "qc",
    "reconstruct",
    "save",
    "stack",
]


def __getattr__(name: str) -> Any:
    if name not in _PLACES:
        raise AttributeError(f"module 'seisdask' has no attribute {name!r}")
    module, _, attribute = _PLACES[name].partition(":")
    found = import_module(f"seisdask.{module}")
    return getattr(found, attribute) if attribute else found


def __dir__() -> list[str]:
    return __all__
