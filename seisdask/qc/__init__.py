"""Judge a result: pictures, measures, and a report for a client.

`plot` draws what was removed, `leakage` says whether any of it was signal, and `report` writes both as one page.
`view` steps through a survey and its result in a browser.
"""

import lazy_loader

# The names are in __init__.pyi. They are imported on first use, so that a measure does not load matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
