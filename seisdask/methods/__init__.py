"""The settings classes of the built-in methods, such as `seisdask.methods.Tlsm`."""

from seisdask.core.method import Method
from seisdask.methods.registry import BUILT_IN, method_class

_NAMES_BY_CLASS = {place.partition(":")[2]: name for name, place in BUILT_IN.items()}
__all__ = list(_NAMES_BY_CLASS)


def __getattr__(attribute: str) -> type[Method]:
    if attribute not in _NAMES_BY_CLASS:
        raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
    return method_class(_NAMES_BY_CLASS[attribute])


def __dir__() -> list[str]:
    return __all__
