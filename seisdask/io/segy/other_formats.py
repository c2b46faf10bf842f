"""Seismic formats that seisdask does not read, known by their first bytes so that a refusal can name them."""

_STARTS = {b"\x55\x3a": "SEG-2", b"\x3a\x55": "SEG-2", b"VBS\0": "ZGY", b"HueDataStore": "VDS"}
_ENDINGS = {
    **dict.fromkeys((".sg2", ".seg2"), "SEG-2"),
    **dict.fromkeys((".sgd", ".segd"), "SEG-D"),
    ".zgy": "ZGY",
    ".vds": "VDS",
}
# SEG-D's format code, in decimal digits: multiplexed or not, and then the kind of sample.
_SEGD_CODES = {
    lead + kind for lead in ("00", "80", "90") for kind in ("15", "22", "24", "36", "38", "42", "44", "48", "58", "80")
}


def other_format(head: bytes, suffix: str) -> str | None:
    """The format of a file that cannot be read as SEG-Y, if it is a known one."""
    for start, name in _STARTS.items():
        if head.startswith(start):
            return name
    has_tape_label = head[4:8] in (b"SD1.", b"SD2.", b"SD3.")
    if has_tape_label or (head[2:4].hex() in _SEGD_CODES and head[10:11].hex().isdigit()):
        return "SEG-D"
    return _ENDINGS.get(suffix)
