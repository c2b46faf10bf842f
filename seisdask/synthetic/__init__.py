"""Made-up surveys with a known answer."""

from seisdask.synthetic.layers import synthetic

__all__ = ["synthetic"]
