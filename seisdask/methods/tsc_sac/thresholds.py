"""The coherence that noise rarely exceeds, in place of equation 32."""

from functools import lru_cache

import numpy as np
from scipy.special import betainccinv

_FREEDOM_STEP = 0.02  # A tube's freedom is rounded to this share of itself, so that windows can share their thresholds.


def chance_coherence(freedom: np.ndarray, traces: int, rate: float) -> np.ndarray:
    """The squared coherence with one atom that noise exceeds at this rate, by window and by traces of freedom.

    `freedom` is that of a tube in each window. The share of noise's energy along one atom has a beta distribution.
    """
    steps, places = np.unique(np.rint(np.log(freedom) / _FREEDOM_STEP).astype(int), return_inverse=True)
    return np.array([_quantiles(step, traces, min(rate, 1.0)) for step in steps.tolist()])[places]


@lru_cache(maxsize=2048)
def _quantiles(step: int, traces: int, rate: float) -> np.ndarray:
    freedom, others = np.exp(step * _FREEDOM_STEP), np.maximum(np.arange(traces + 1) - 1, 1)
    return betainccinv(freedom, freedom * others, rate).astype(np.float32)
