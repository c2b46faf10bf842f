"""How often the QC verdict flags damaged results, and good ones, on recorded surveys."""

from collections import defaultdict

import seisdask as sd
from benchmarks.harness import Table, Unavailable
from tests.qc import damage
from tests.shared import ABSENT, load_field


def run(quick: bool) -> list[Table]:
    field = load_field()
    if field is None:
        raise Unavailable(ABSENT)
    harmed: dict[str, dict[int | None, list[bool]]] = defaultdict(lambda: defaultdict(list))
    good: dict[str, list[bool]] = defaultdict(list)
    for name, part in [*damage.HELD_OUT.items()][: 1 if quick else None]:
        case = field.as_case(field.whole(name)[part], 0.004)
        for kind, snr_db, before, after in damage.damaged(field, case):
            flagged = sd.qc.leakage(before, after).flagged
            for row in (kind, "all"):
                harmed[row][snr_db].append(flagged)
        for kind, before, after in damage.good(field, case):
            flagged = sd.qc.leakage(before, after).flagged
            for row in (kind, "all"):
                good[row].append(flagged)
    harmed["all"], good["all"] = harmed.pop("all"), good.pop("all")
    return [
        Table(
            "Damaged results that the verdict flags",
            "On Volve, Alaska and a Gulf of Mexico gather, which its limits were not set on, and on a part of "
            "Penobscot, the only cube, which they were. Each result has one kind of damage, and none of the noise that "
            "was added to its input. That noise is in turn white, band-limited, shared and limited in dip.",
            ["Damage", *(f"Input at {snr_db} dB" if snr_db else "As recorded" for snr_db in damage.INPUT_SNRS_DB)],
            [[kind, *map(_count, by_snr.values())] for kind, by_snr in harmed.items()],
        ),
        Table(
            "Good results that the verdict flags",
            "On the same surveys, the exact removal of noise at 0 to 20 dB, and of twelve kinds of footprint.",
            ["Result", "Flagged"],
            [[kind, _count(flags)] for kind, flags in good.items()],
        ),
    ]


def _count(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"
