"""Textual headers: reading them, and adding to them without losing a line."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, takewhile
from typing import Any

from seisdask.core.errors import printable
from seisdask.io.segy.fields import FILE_HEADER_BYTES, TEXT_BYTES

CARD = 80
EBCDIC, ASCII = "cp037", "latin-1"
OFFSET_VECTORS = "OFFSET_X: BYTES 233-236, OFFSET_Y: BYTES 237-240, IN 0.001 MAP UNITS"
OFFSET_AXES = "OFFSET AXES:"
NEW_HEADERS = "NEW TRACE HEADER BYTES:"

_LINE = CARD - 4  # After the card's number.
_INDENT = "  "
_STANZA = "((seisdask: Processing History ver 1.0))"  # Of the extended header in which release 0.1 kept a history.
# In memory, the lines of a history file follow the file's own headers as pages under this title. They are never
# written into a SEG-Y file.
_HISTORY_FILE = "((seisdask: History File))"
_POINTER = " ... see the .history.txt file"
_POINTERS = (_POINTER, " ... see the extended header")
_CARD_NUMBER = re.compile(r"^C[ \d]\d ")
_BLANK = re.compile(r"[\s\0]*([Cc][\s\0]*\d{0,2})?[\s\0]*")
_OUR_DEPTH = "DOMAIN: DEPTH"  # Alone on a card, it outweighs any other words.
_NUMBER = r"(?P<number>\d+(?:\.\d+)?|\.\d+)"
_SAMPLING = r"SAMPL\w* +(?:INTERVAL|RATE|INT|STEP)\b"
_LENGTH = r"(?:M|METERS?|METRES?|FT|FEET)\b(?![./]? ?S\b|[./]? ?SEC)"
_DURATION = r"(?P<unit>MS|MSEC|MILLISEC\w*|US|USEC|MICROSEC\w*)\b"
_GAP = r"[^A-Z\d\n]{0,20}?"
_DEPTH_STEPS = [
    re.compile(rf"{_SAMPLING}{_GAP}{_NUMBER} *{_LENGTH}"),
    re.compile(rf"{_SAMPLING}{_GAP}{_LENGTH}{_GAP}{_NUMBER}"),
    re.compile(rf"DEPTH (?:STEP|INTERVAL|SAMPLING)\b{_GAP}(?:{_LENGTH}{_GAP})?{_NUMBER}"),
]
_TIME_STEPS = [
    re.compile(rf"{_SAMPLING}{_GAP}{_NUMBER} *{_DURATION}"),
    re.compile(rf"{_SAMPLING}{_GAP}{_DURATION}{_GAP}{_NUMBER}"),
]
# Before "SAMPLE INTERVAL" or "DEPTH STEP", these make it some other distance.
_OTHER_DISTANCE = re.compile(
    r"\b(?:CDP|CMP|BIN|TRACE|SPATIAL|LATERAL|HORIZONTAL|\w*LINE|IL|XL|X|Y|SHOT\w*|SP|SOURCE|RECEIVER|GROUP|STATION"
    r"|OFFSET|VELOCITY|MODEL|GRID|GUN|CABLE|STREAMER|WATER|HOLE|CHARGE|WELL"
    r"|\w*PHONE|SENSOR|NODE|CHANNEL|ARRAY|DISTANCE|ELEVATION|SURFACE)[ .:-]*$"
)
_DOMAIN = re.compile(r"DOMAIN[ .]*[:=] *(DEPTH|TIME|TWT)")
# "Depth min:" and "Time min:" are Petrel's.
_DEPTH = re.compile(
    r"DOMAIN[ .]+DEPTH|DEPTH[ -]DOMAIN|(?:Z|VERTICAL)[ -](?:AXIS|UNITS?)[ .:=]+(?:DEPTH|MET(?:ER|RE)|FEET)|^DEPTH MIN:"
)
_TIME = re.compile(
    r"DOMAIN[ .]+(?:TIME|TWT)$|(?:CONVERTED|STRETCHED|STRETCH|CONVERSION|BACK|DEPTH) TO TIME|^TIME MIN:"
    r"|(?:OUTPUT|DELIVERED|DISPLAYED)[ :]+(?:IN |TO )?(?:TIME|TWT)\b"
)
_DIMENSIONS = {2: re.compile(r"\b2-?D\b"), 3: re.compile(r"\b3-?D\b|\b(?:CROSS|X)[ -]?LINE")}
# What is named first or spread out, and what is too long for a card.
_NOT_DETAILS = ("version", "operation", "method", "settings", "controls", "estimates", "reasons")


def encoding_of(text: bytes) -> str:
    def legible(encoding: str) -> int:
        return len(re.findall(r"[A-Za-z0-9 ]", text.decode(encoding)))

    return ASCII if legible(ASCII) > legible(EBCDIC) else EBCDIC


def cards(text: bytes) -> list[str]:
    """The header's lines, with control characters made harmless."""
    plain = "".join(c if c.isprintable() else " " for c in text.decode(encoding_of(text)))
    return [plain[start : start + CARD].rstrip() for start in range(0, len(plain), CARD)]


def is_text(page: bytes) -> bool:
    letters = page.replace(b"\0", b"").decode(encoding_of(page))
    return bool(letters) and len(re.findall(r"[^ -~\s]", letters)) < 0.1 * len(letters)


def all_cards(head: bytes) -> list[str]:
    """The lines of a file's textual header, and then those of its extended headers."""
    starts = (0, *range(FILE_HEADER_BYTES, len(head), TEXT_BYTES))
    return [card for start in starts for card in cards(head[start : start + TEXT_BYTES])]


def recorded_history(head: bytes) -> list[str]:
    """The steps that `with_lines` has put in a file's textual headers, as they were wrapped."""
    return [card for card, is_history in _marked(all_cards(head)) if is_history and not card.endswith(_POINTERS)]


def _marked(lines: list[str]) -> Iterator[tuple[str, bool]]:
    """Each card without its number, and whether it is part of one of our steps."""
    ours = False
    for card in (_CARD_NUMBER.sub("", card) for card in lines):
        ours = card.startswith("seisdask ") or (ours and card.startswith(_INDENT))
        yield card, ours


def _statements(head: bytes) -> list[str]:
    """The cards that describe the data: not a step, which may quote any file's name, nor other programs' stanzas."""
    head, beside = split_history_file(head)
    lines = [*cards(head[:TEXT_BYTES]), *_split_stanza(head[FILE_HEADER_BYTES:])[0], *beside]
    return [card.upper().strip() for card, is_history in _marked(lines) if not is_history]


def stated_domain(head: bytes) -> str | None:
    """Time or depth, if a card says so outright. The last such card counts."""
    found = [word for card in _statements(head) for word in _DOMAIN.findall(card)]
    return ("depth" if found[-1] == "DEPTH" else "time") if found else None


def stated_dimensions(head: bytes) -> int | None:
    """2 or 3, if the cards speak only of a 2D line or only of a cube."""
    lines = _statements(head)
    found = [count for count, words in _DIMENSIONS.items() if any(map(words.search, lines))]
    return found[0] if len(found) == 1 else None


def depth_evidence(head: bytes, interval_fields: Sequence[int] = ()) -> str | None:
    """The words that say the samples are in depth, unless others say that they are in time.

    A depth step in the text counts only if the headers' `interval_fields` have that step, or have none.
    """
    lines, domain = _statements(head), stated_domain(head)
    if domain == "time" or (any(map(_TIME.search, lines)) and _OUR_DEPTH not in lines):
        return None
    if domain == "depth":
        return _OUR_DEPTH
    words = [found[0] for line in lines if (found := _DEPTH.search(line)) and not re.search("VELOCIT|MODEL", line)]
    if "DEPTH MIN:" in words:
        return "DEPTH MIN:"
    if _steps(lines, _TIME_STEPS):
        return None
    for found in _steps(lines, _DEPTH_STEPS):
        step = float(found["number"])
        if not interval_fields or {step, round(1000 * step)} & set(interval_fields):
            words.append(found[0])
    return words[0] if words else None


def stated_interval(head: bytes, vertical: str) -> float | None:
    """The sample interval in the text, in ms or units of depth, if it gives just one."""
    values = set()
    for found in _steps(_statements(head), _DEPTH_STEPS if vertical == "depth" else _TIME_STEPS):
        in_microseconds = found.groupdict().get("unit", "").startswith(("U", "MICRO"))
        values.add(float(found["number"]) / (1000 if in_microseconds else 1))
    return values.pop() if len(values) == 1 else None


def _steps(lines: list[str], patterns: list[re.Pattern[str]]) -> list[re.Match[str]]:
    found = (each for line in lines for pattern in patterns for each in pattern.finditer(line))
    return [each for each in found if not _OTHER_DISTANCE.search(each.string[: each.start()])]


def offset_axes(head: bytes) -> list[float] | None:
    """The map directions of offset_x and offset_y, if the headers say that the traces are binned by them."""
    page = "\n".join(all_cards(head))
    found = re.search(OFFSET_AXES + r" +(-?\d\.\d+)" * 4, page)
    return [float(number) for number in found.groups()] if found and OFFSET_VECTORS in page else None


def line_bytes(head: bytes) -> tuple[int, int] | None:
    """The bytes of the inline and the crossline, if the headers say where we wrote them."""
    found = re.search(NEW_HEADERS + r" INLINE (\d+), CROSSLINE (\d+)", "\n".join(all_cards(head)))
    return (int(found[1]), int(found[2])) if found else None


def new_text(lines: list[str]) -> bytes:
    body = [*lines, *[""] * (38 - len(lines)), "SEG Y REV1", "END TEXTUAL HEADER"]
    return b"".join(_card(f"C{number:2d} {line}", EBCDIC) for number, line in enumerate(body, 1))


def history_lines(history: list[dict[str, Any]]) -> list[str]:
    """Each step's version, operation, method and settings, wrapped to fit after a card's number."""
    lines = []
    for step in history:
        words = ["seisdask", *(str(step[key]) for key in ("version", "operation", "method") if step.get(key))]
        details = {key: value for key, value in step.items() if key not in _NOT_DETAILS}
        details |= (step.get("settings") or {}) | (step.get("controls") or {})
        words += [f"{name}={_brief(value)}" for name, value in details.items() if value is not None]
        lines += wrapped(printable(" ".join(words)))
    return lines


def wrapped(step: str) -> list[str]:
    """Only a line that is cut inside a word is full, which tells `unwrapped` where there was no space."""
    lines = []
    while len(step) > _LINE:
        to_a_space = re.match(r"(.*\S) ", step[:_LINE])
        line = to_a_space[1] if to_a_space else step[:_LINE]
        lines.append(line)
        step = _INDENT + step[len(line) + bool(to_a_space) :]
    return [*lines, step]


def unwrapped(lines: list[str]) -> list[str]:
    """The steps that these lines were `wrapped` from."""
    steps: list[str] = []
    for previous, line in pairwise(["", *lines]):
        if steps and line.startswith(_INDENT):
            steps[-1] += ("" if len(previous) == _LINE else " ") + line.removeprefix(_INDENT)
        else:
            steps.append(line)
    return steps


def with_lines(head: bytes, steps: list[str], facts: Sequence[str] = ()) -> bytes:
    """A file header with these lines on blank cards, or else in its history file, where all later steps go too.

    `facts` say how to read the file, so they have first claim on the cards.
    """
    head, beside = split_history_file(head)
    encoding = encoding_of(head[:TEXT_BYTES])
    page = [head[start : start + CARD] for start in range(0, TEXT_BYTES, CARD)]
    blank = [i for i, card in enumerate(page) if _is_blank(card.decode(encoding), i + 1)]
    lines, had_no_room = [*steps, *facts], bool(beside or _split_stanza(head[FILE_HEADER_BYTES:])[0])
    if had_no_room or len(lines) > len(blank):
        lines = list(facts) if len(facts) <= len(blank) else []
        beside = [*beside, *steps, *facts[len(lines) :]]
        if steps and not had_no_room and len(lines) < len(blank):
            lines.insert(0, steps[0][:44] + _POINTER)
    # The last run of blank cards that is long enough keeps the lines together, below the client's.
    runs = [blank[i : i + len(lines)] for i in range(len(blank) - len(lines) + 1)] if lines else []
    whole = [run for run in runs if run[-1] - run[0] == len(lines) - 1 and run[0] - 1 not in blank]
    for i, line in zip(whole[-1] if whole else blank[len(blank) - len(lines) :], lines, strict=True):
        ending = page[i][len(page[i].rstrip(b"\r\n")) :] if len(line) < CARD - 5 else b""
        page[i] = _card(f"C{i + 1:2d} {line}", encoding)[: CARD - len(ending)] + ending
    return with_history_file(b"".join(page) + head[TEXT_BYTES:], beside)


def with_history_file(head: bytes, lines: Sequence[str]) -> bytes:
    """A file header as the functions here take it: with the lines of its history file as further pages."""
    if not lines:
        return head
    return head + _stanza_pages([_HISTORY_FILE, *lines], ASCII)


def split_history_file(head: bytes) -> tuple[bytes, list[str]]:
    """What belongs in the SEG-Y file, and the lines of its history file."""
    start = head.find(_card(_HISTORY_FILE, ASCII), FILE_HEADER_BYTES)
    return (head, []) if start < 0 else (head[:start], list(takewhile(bool, cards(head[start + CARD :]))))


def without_layout(head: bytes) -> bytes:
    """A file header without our own lines on where its trace headers keep things, which new headers outdate."""
    stale, encoding = (NEW_HEADERS, OFFSET_VECTORS, OFFSET_AXES), encoding_of(head[:TEXT_BYTES])
    head, beside = split_history_file(head)
    page = bytearray(head[:FILE_HEADER_BYTES])
    for i, card in enumerate(cards(head[:TEXT_BYTES])):
        if _CARD_NUMBER.sub("", card).startswith(stale):
            page[i * CARD : (i + 1) * CARD] = _card(f"C{i + 1:2d}", encoding)
    stanza, others = _split_stanza(head[FILE_HEADER_BYTES:])
    stanza, beside = ([line for line in lines if not line.startswith(stale)] for lines in (stanza, beside))
    return with_history_file(bytes(page) + _stanza_pages(stanza, encoding) + others, beside)


def _split_stanza(extended: bytes) -> tuple[list[str], bytes]:
    """The lines of our own stanza, which comes first and ends at a blank card; and the pages after it."""
    pages = (cards(extended[start : start + TEXT_BYTES]) for start in range(0, len(extended), TEXT_BYTES))
    lines = list(takewhile(bool, chain.from_iterable(pages)))
    if lines[:1] != [_STANZA]:
        return [], extended
    return lines, extended[(len(lines) // 40 + 1) * TEXT_BYTES :]


def _stanza_pages(lines: list[str], encoding: str) -> bytes:
    return b"".join(_card(line, encoding) for line in lines + [""] * (40 - len(lines) % 40)) if lines else b""


def _is_blank(card: str, number: int) -> bool:
    digits = re.sub(r"\D", "", card)
    return _BLANK.fullmatch(card) is not None and (not digits or int(digits) == number)


def _card(line: str, encoding: str) -> bytes:
    return line.encode("ascii", "replace").decode()[:CARD].ljust(CARD).encode(encoding)


def _brief(value: Any) -> str:
    # Brackets differ between EBCDIC code pages.
    if isinstance(value, list):
        return "(" + ",".join(map(_brief, value)) + ")"
    if isinstance(value, dict):
        return "(" + ",".join(f"{key}:{_brief(item)}" for key, item in value.items() if item is not None) + ")"
    if isinstance(value, str) and " " in value:
        return f'"{value}"'
    return f"{value:.8g}" if isinstance(value, float) else str(value)
