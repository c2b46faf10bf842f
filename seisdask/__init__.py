"""Denoise and reconstruct whole seismic surveys.

import seisdask as sd
sd.save(sd.denoise(sd.open("survey.sgy"), "tlsm"), "clean.sgy")
"""

import lazy_loader

# The names are in __init__.pyi. They are imported on first use, so that the command line starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
