"""The settings classes of the built-in methods, such as `seisdask.methods.Tlsm`."""

from seisdask.methods.base import Method
from seisdask.methods.registry import REGISTRY, method_class

_NAMES_BY_CLASS = {place.partition(".")[2]: name for name, place in REGISTRY.items()}
__all__ = list(_NAMES_BY_CLASS)


def __getattr__(attribute: str) -> type[Method]:
    if attribute not in _NAMES_BY_CLASS:
        raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
    return method_class(_NAMES_BY_CLASS[attribute])
