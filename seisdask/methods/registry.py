"""The built-in methods by name. A method's module is imported when it is first asked for."""

from importlib import import_module

from seisdask.errors import unknown_name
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
    "fk": "fk.Fk",
}


def method_class(name: str) -> type[Method]:
    """The settings class of the method with this name."""
    if name not in REGISTRY:
        raise unknown_name("method", name, [*REGISTRY, "auto"])
    module, _, attribute = REGISTRY[name].partition(".")
    return getattr(import_module(f"seisdask.methods.{module}"), attribute)
