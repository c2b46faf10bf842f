from .description import summary
from .display import Display
from .figures.frequency import spectra
from .figures.plots import plot
from .interactive.viewer import view
from .metrics.measures import psnr, snr, ssim
from .metrics.verdict import leakage
from .pages.client_report import report
from .pages.comparison import compare
from .scoring import score

__all__ = [
    "Display",
    "compare",
    "leakage",
    "plot",
    "psnr",
    "report",
    "score",
    "snr",
    "spectra",
    "ssim",
    "summary",
    "view",
]
