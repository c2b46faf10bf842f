"""Judge a result: pictures, measures, and a report for a client.

sd.qc.plot(survey, clean)
print(sd.qc.leakage(survey, clean))
sd.qc.report(survey, clean, "report.html")
"""

import lazy_loader

# The names are in __init__.pyi. They are imported on first use, so that a measure does not load matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
