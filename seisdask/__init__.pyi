from . import methods, qc
from ._version import __version__
from .api import denoise, estimate, reconstruct
from .core.errors import SeisdaskError, SeisdaskWarning
from .core.method import Method, Window
from .io import open
from .prestack import bin, nmo, predict, stack
from .runtime.saving import save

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
    "predict",
    "qc",
    "reconstruct",
    "save",
    "stack",
]
