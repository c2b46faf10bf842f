"""Methods by name: the built-in ones, and those that other packages add. Each is imported when first asked for."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.method import Method

ENTRY_POINT_GROUP = "seisdask.methods"

KERNELS = {
    "tlsm": "seisdask.methods.tlsm.method:Tlsm",
    "utv-lrta": "seisdask.methods.tlsm.method:UtvLrta",
    "tlsm-tnn": "seisdask.methods.tlsm.method:TlsmTnn",
    "tlsm-utv": "seisdask.methods.tlsm.method:TlsmUtv",
    "rcpd": "seisdask.methods.rcpd.method:Rcpd",
    "cpd": "seisdask.methods.rcpd.method:Cpd",
    "stisr": "seisdask.methods.stisr.method:Stisr",
    "tucker-inr": "seisdask.methods.stisr.method:TuckerInr",
    "tucker": "seisdask.methods.stisr.method:Tucker",
    "tsc-sac": "seisdask.methods.tsc_sac.method:TscSac",
    "k-tsvd": "seisdask.methods.tsc_sac.method:KTsvd",
    "srna": "seisdask.methods.srna.method:Srna",
    "srna-published": "seisdask.methods.srna.published:SrnaPublished",
    "gbw-l1": "seisdask.methods.srna.method:GbwL1",
    "gbw-m": "seisdask.methods.srna.method:GbwM",
    "tv": "seisdask.methods.srna.method:Tv",
    "drr": "seisdask.methods.drr.method:Drr",
    "mssa": "seisdask.methods.drr.method:Mssa",
    "fk": "seisdask.methods.fk.method:Fk",
    "fk-fill": "seisdask.methods.fk_fill.method:FkFill",
    "dip-steered": "seisdask.methods.dip_steered.method:DipSteered",
    "bursts": "seisdask.methods.bursts.method:Bursts",
    "ground-roll": "seisdask.methods.ground_roll.method:GroundRoll",
}
# As printed, these keep fewer promises than the kernels above: they change clean data, for one.
PUBLISHED = {
    "tlsm-published": "seisdask.methods.tlsm.published:TlsmPublished",
    "rcpd-published": "seisdask.methods.rcpd.published:RcpdPublished",
    "stisr-published": "seisdask.methods.stisr.published:StisrPublished",
    "tsc-sac-published": "seisdask.methods.tsc_sac.published:TscSacPublished",
}
BUILT_IN = {
    **KERNELS,
    **PUBLISHED,
    # These run other methods, so they live above the engine, and plug in as another package's would.
    "auto": "seisdask.auto.method:Auto",
    "combination": "seisdask.engine.combination:Combination",
}


def method_names() -> list[str]:
    return list({**BUILT_IN, **_added()})


def method_class(name: str) -> type[Method]:
    """The settings class of the method with this name. Another package cannot replace a built-in one."""
    key = name.strip().lower()
    if key in BUILT_IN:
        return EntryPoint(key, BUILT_IN[key], ENTRY_POINT_GROUP).load()
    if key not in _added():
        raise unknown_name("method", name, method_names())
    entry = _added()[key]
    try:
        kind = entry.load()
    except Exception as error:
        raise SeisdaskError(
            f"The method {key!r} cannot be loaded from {entry.value} ({type(error).__name__}: {error}). "
            "Repair or uninstall the package that adds it."
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, Method) and kind.name == key):
        raise SeisdaskError(
            f"The entry point {key!r} leads to {entry.value}. Make that a subclass of seisdask.Method "
            f"with name = {key!r}, or uninstall the package that adds it."
        )
    return kind


@cache
def _added() -> dict[str, EntryPoint]:
    return {entry.name.lower(): entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
