"""Shrinkage rules. Each gives the share of a value to keep, from its square over the threshold's square."""

from collections.abc import Callable

from seisdask.ops.arrays import Array, at_least, namespace

Shrinkage = Callable[[Array], Array]

# The mixture's rule jumps at the threshold. Bridging the jump keeps rounding from switching a value on.
_BRIDGE = 0.15


def mixture_gain(ratio: Array) -> Array:
    """The rule of a Laplacian scale mixture, with its scale and its Laplacian variable both solved for.

    Zero below the threshold `t`, and `(|g| + sqrt(g^2 - t^2)) / 2` above it, so large values keep their size.
    """
    xp = namespace(ratio)
    kept = 0.5 + 0.5 * xp.sqrt(1 - 1 / at_least(ratio, 1 + _BRIDGE))
    opened = at_least(ratio - 1, 0.0) / _BRIDGE
    return kept * opened / at_least(opened, 1.0)


def soft_gain(ratio: Array) -> Array:
    """Soft thresholding, the rule of an l1 norm: every value loses the threshold."""
    return 1 - 1 / namespace(ratio).sqrt(at_least(ratio, 1.0))
