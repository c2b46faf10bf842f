"""Judge a result: pictures, measures, and a report for a client.

>>> sd.qc.plot(survey, clean)
>>> print(sd.qc.leakage(survey, clean))
>>> sd.qc.report(survey, clean, "report.html")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seisdask.qc.client_report import report
    from seisdask.qc.comparison import compare
    from seisdask.qc.description import summary
    from seisdask.qc.frequency import spectra
    from seisdask.qc.measures import psnr, snr, ssim
    from seisdask.qc.plots import plot
    from seisdask.qc.scoring import score
    from seisdask.qc.verdict import leakage

# Imported on first use, so that a measure does not load matplotlib.
_MODULES = {
    "compare": "comparison",
    "leakage": "verdict",
    "plot": "plots",
    "psnr": "measures",
    "report": "client_report",
    "score": "scoring",
    "snr": "measures",
    "spectra": "frequency",
    "ssim": "measures",
    "summary": "description",
}

__all__ = ["compare", "leakage", "plot", "psnr", "report", "score", "snr", "spectra", "ssim", "summary"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'seisdask.qc' has no attribute {name!r}")
    return getattr(import_module(f"seisdask.qc.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
