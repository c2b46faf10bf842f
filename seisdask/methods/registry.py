"""The built-in methods by name. A method's module is imported when it is first asked for."""

from importlib import import_module
from typing import Any

from seisdask.errors import SeisdaskError, unknown_name
from seisdask.methods.base import Method

REGISTRY = {
    "tlsm": "tlsm.Tlsm",
    "utv-lrta": "tlsm.UtvLrta",
    "tlsm-tnn": "tlsm.TlsmTnn",
    "tlsm-utv": "tlsm.TlsmUtv",
    "rcpd": "rcpd.Rcpd",
    "cpd": "rcpd.Cpd",
    "stisr": "stisr.Stisr",
    "tucker-inr": "stisr.TuckerInr",
    "tucker": "stisr.Tucker",
    "tsc-sac": "tsc_sac.TscSac",
    "k-tsvd": "tsc_sac.KTsvd",
    "srna": "srna.Srna",
    "gbw-l1": "srna.GbwL1",
    "gbw-m": "srna.GbwM",
    "tv": "srna.Tv",
    "drr": "drr.Drr",
    "mssa": "drr.Mssa",
}


def method_class(name: str) -> type[Method]:
    """The settings class of the method with this name."""
    if name not in REGISTRY:
        raise unknown_name("method", name, [*REGISTRY, "auto"])
    module, _, attribute = REGISTRY[name].partition(".")
    return getattr(import_module(f"seisdask.methods.{module}"), attribute)


def make_method(method: str | Method, settings: dict[str, Any]) -> Method:
    """A method from its name or its settings object, with `settings` on top."""
    if isinstance(method, str):
        return method_class(method.strip().lower())(**settings)
    if isinstance(method, Method):
        given = {key: getattr(method, key) for key in method.model_fields_set}
        return type(method)(**{**given, **settings}) if settings else method
    raise SeisdaskError(
        f"A method is a name, such as 'tlsm', or an instance of a seisdask.Method subclass, not {method!r}."
    )
