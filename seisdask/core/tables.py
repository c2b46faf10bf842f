"""Text tables of picks, as people and spreadsheets save them.

pandas splits the cells. This file finds what pandas must be told: the separator, the decimal mark, and where the
titles end. What the columns mean is left to the rules for horizons and for velocities.
"""

import csv
import io
import json
import os
import re
import unicodedata
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np
import pandas as pd

from seisdask.core.errors import SeisdaskError

# Patterns for the words of a header: the columns that say where a pick lies, and the units of time.
PLACE_NAMES = {
    "x": r"^((cdp|cmp|utm|map|world|bin) ?)?(x|east(ing)?)( ?coord\w*| pos\w*| utm| m| ft)*$",
    "y": r"^((cdp|cmp|utm|map|world|bin) ?)?(y|north(ing)?)( ?coord\w*| pos\w*| utm| m| ft)*$",
    "inline": r"in ?line|\bi ?line|\bil\b|\binl\b|^line\b|subline",
    "crossline": r"cross ?line|x ?line|\bxl\b|\bcrl\b|\bxln\b",
    "cdp": r"^(cdp|cmp|ensemble)(?! ?[xy]\b)",
}
MILLISECONDS = r"(?<!/)\b(ms|msecs?|millisec\w*)\b"
MICROSECONDS = r"(?<!/)\b([uμ]s|[uμ]secs?|microsec\w*)\b(?!/)"
SECONDS = r"(?<!/)\b(s|secs?|seconds?)\b"
SAMPLE_COUNTS = r"\bsamp(le)?s?\b"
ONE_WAY = r"\bowt\b|one ?way"

_SPACES = r"\s+"
_SEPARATORS = ("\t", ";", "|", _SPACES, ",")  # The earlier wins a tie.
_TYPOGRAPHY = {0x2212: "-", 0x2019: "'", 0xFEFF: "", 0x1A: ""}
_COMMENT = r"(?:^[ \t]*(?:#+|//|!|%|\*)|[ \t](?:#|//|!))(?!N/A|NAME\?|[A-Z/0]+!)"  # "#REF!" is a bad cell.
_NUMBER = r"[-+]?(?:\d+(?:\.\d*|,\d+)?|\d{1,3}(?:[.,' ]\d{3})+(?:[.,]\d+)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_EMPTY = r"(?i)|-+|nan|na|#?n/a|null|none"
_UNIT = r"m?s(?:ec)?|k?(?:m|ft)(?:/m?s(?:ec)?)?"
_FOOTER = r"(?i)\W*(?:total|sum|end\b|page|count|export|generat|source|note).*"


@dataclass(frozen=True)
class Table:
    source: str
    """The file's name, for messages."""
    cells: pd.DataFrame
    """Indexed by line in the file. Columns are numbered from 0, and hold floats or text, and NaN where empty."""
    names: Mapping[int, str]
    """Each column's header and unit, as lower-case words. Empty where the table has no header."""

    @property
    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        return list(self.cells.select_dtypes("number").columns)

    def named(self, pattern: str) -> list[int]:
        """The columns of numbers whose header matches."""
        return [column for column in self.numeric if re.search(pattern, self.names.get(column, ""))]

    def title(self, column: int) -> str:
        return f"the column {self.names[column]!r}" if self.names.get(column) else f"column {column + 1}"


def table_of(rows: Any, source: str) -> Table:
    """An array of rows, or a DataFrame, as a table."""
    frame = pd.DataFrame(rows).infer_objects()
    names = {column: _words(name) for column, name in enumerate(frame.columns) if isinstance(name, str)}
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Table(source, cells.astype(dict.fromkeys(cells.select_dtypes("number"), np.float64)), names)


def read_table(path: str | os.PathLike[str], expected_names: Collection[str]) -> Table:
    """The table in a text file or at a URL. The patterns `expected_names` tell its header from its titles."""
    source = os.fspath(path)
    lines = _read_text(source).splitlines()
    body = pd.Series(re.sub(f"(?m){_COMMENT}.*", "", "\n".join(["", *lines])).split("\n"), dtype=object)
    body = body[body.str.contains(r"\d")]
    separator = _separator(body, source)
    try:
        text = _split(body, separator)
    except ValueError:
        raise SeisdaskError(f'{source} has a quotation mark (") that its line does not close. Remove it.') from None
    if separator == _SPACES:
        _align(text, body)
    number, filled = _classify(text)
    rows = _rows_of_picks(text, number, filled, lines, separator)
    text, number, filled = text.loc[rows], number.loc[rows], filled.loc[rows]

    numeric = text.columns[_hold_numbers(number, filled)]
    cells = text.where(filled)
    cells[numeric] = _as_floats(text[numeric].where(number, ""), separator, source)
    for line, column in _first(cells.isna() & filled):
        raise SeisdaskError(
            f"{source}, line {line}: {text.at[line, column]!r} is not a number like the others in its column. "
            "Mend it, or start the line with # to leave it out."
        )
    for line, column in _first(_matches(text.head(1), rf"(?i){_NUMBER} ?(?:{_UNIT})")):
        raise SeisdaskError(
            f"{source}, line {line}: {text.at[line, column]!r} has a unit in its cell. Put units in the header."
        )

    widths = _widths(filled)
    names = _header(lines[: text.index[0] - 1], separator, widths, list(numeric), expected_names)
    # Without a header, a line or two with more numbers than the rest are a mistake, and no further column.
    allowed = max(names) + 1 if names else widths.nlargest(3).min() if len(widths) > 2 else widths.max()
    for line, _ in _first(number.iloc[:, allowed:][numeric[numeric >= allowed]]):
        raise SeisdaskError(
            f"{source}, line {line} has {widths[line]} cells where the table has {allowed} columns. "
            "Give every pick its own line, and every column a name."
        )
    return Table(source, cells.dropna(axis=1, how="all"), names)


def decode_text(raw: bytes) -> str:
    """UTF-8 or UTF-16. In Windows' own code page digits and plain letters are the same, and the rest become U+FFFD."""
    return raw.decode(json.detect_encoding(raw), "replace")


def _read_text(source: str) -> str:
    try:
        with fsspec.open(source, "rb", compression="infer", expand=False) as file:
            raw = file.read()
    except (OSError, ValueError, ImportError) as error:
        reason = "there is no such file" if isinstance(error, FileNotFoundError) else error
        raise SeisdaskError(f"Cannot read {source}: {reason}.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SeisdaskError(f"{source} is a spreadsheet or an archive. Save the table as CSV or text.")
    text = decode_text(raw).rstrip("\0")
    if "\0" in text:
        raise SeisdaskError(f"{source} is not a text file. Export the picks as a text table.")
    text = re.sub(r"\ufffd(?<=\d.)(?=\d{3}\b)", " ", text)  # Windows' no-break space, between thousands.
    return unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))


def _split(lines: pd.Series, separator: str) -> pd.DataFrame:
    """The cells as text, with empty ones at the end of short lines."""
    most = max((len(line.split(None if separator == _SPACES else separator)) for line in lines), default=0)
    options = {"dtype": object, "na_filter": False, "skipinitialspace": True, "skip_blank_lines": False}
    cells = pd.read_csv(io.StringIO("\n".join(lines)), sep=separator, names=range(most), **options)
    return _by_value(cells.set_axis(lines.index), lambda values: values.str.strip("\"'= \t"))


def _separator(lines: pd.Series, source: str) -> str:
    """The one that parts the most lines into two numbers or more, and leaves no two numbers in one cell."""
    sample, scores = pd.concat([lines.iloc[:: len(lines) // 200 + 1], lines.tail(2)]), {}
    for separator in _SEPARATORS:
        with suppress(ValueError):
            cells = _split(sample, separator)
            number, _ = _classify(cells)
            parted = number.sum(axis=1) >= 2
            run_together = (_matches(cells, r".*\d[,;|\s]+[-+]?\d.*|,") & ~number).any(axis=1)
            scores[separator] = ((parted & ~run_together).sum(), parted.sum())
    if not any(parted for _, parted in scores.values()):
        raise SeisdaskError(f"{source} has no line with two numbers or more. It should be a text table of picks.")
    return max(scores, key=scores.__getitem__)


def _align(text: pd.DataFrame, lines: pd.Series) -> None:
    """Between spaces, a short line that is indented past the first column lacks its first cells, not its last."""
    widths = _widths(text != "")
    full = _classify(text.head(100))[0].sum(axis=1).idxmax()  # The first line that gives its place.
    first_column_end = len(re.findall(r"\s*\S+", lines[full])[0].expandtabs())
    short = lines[widths < widths[full]]
    indented = short.index[[not line.expandtabs()[:first_column_end].strip() for line in short]]
    for width, rows in text.loc[indented].groupby(widths):
        text.loc[rows.index] = rows.shift(widths[full] - width, axis=1, fill_value="")


def _classify(text: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Which cells are numbers, and which hold anything at all."""
    number = _matches(text, _NUMBER)
    return number, number | ~_matches(text.where(~number, ""), _EMPTY)


def _rows_of_picks(
    text: pd.DataFrame, number: pd.DataFrame, filled: pd.DataFrame, lines: list[str], separator: str
) -> pd.Series:
    """Which lines are not titles, headers or footers. A mistyped row counts, so that it is refused and not lost."""
    sound = ~(filled & ~number).loc[:, _hold_numbers(number, filled)].any(axis=1)
    footer = _matches(text[[0]], _FOOTER)[0] & ~(sound & text[0].duplicated(keep=False))
    rows = number.any(axis=1) & ~footer
    widths, first = _widths(filled), (sound & (number.sum(axis=1) >= 2)).idxmax()
    while rows.get(first - 1) and widths[first - 1] == widths[first]:
        under_header = first > 2 and len(_header_cells(lines[first - 3], separator)[0]) == widths[first]
        if not (under_header or sound[first - 1] or re.match(r"[-+.]?\d", text.at[first - 1, 0])):
            break
        first -= 1
    return rows & (text.index >= first)


def _hold_numbers(number: pd.DataFrame, filled: pd.DataFrame) -> pd.Series:
    """Which columns hold more numbers than words, on the lines that look like picks."""
    picks = number.sum(axis=1) >= 2
    return number[picks].any() & (2 * number[picks].sum() >= filled[picks].sum())


def _as_floats(text: pd.DataFrame, separator: str, source: str) -> pd.DataFrame:
    """With the file's one decimal mark. The other mark, a space or an apostrophe may group thousands."""
    marked = [cell for cell in pd.unique(text.to_numpy().ravel()) if "." in cell or "," in cell]
    either = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1.200 is 1.2 in one country and 1200 in another.
    if telling := next((cell for cell in marked if not re.fullmatch(either, cell)), None):
        last = re.findall("[.,]", telling)[-1]
        decimal = last if telling.count(last) == 1 else ".,".replace(last, "")
    else:
        decimal = "," if separator == ";" and marked and "," in marked[0] else "."
        beside_hundreds = _matches(text, rf".*[{decimal}].*") & _matches(text, r"\d{3}").any()
        for line, column in _first(beside_hundreds):
            cell = text.at[line, column]
            raise SeisdaskError(
                f"{source}, line {line}: {cell!r} could be {cell.replace(decimal, '')} or a fraction. "
                "Save the table without thousands separators."
            )
    thousands = ".,".replace(decimal, "")
    grouping = re.compile(rf"[{thousands}' ](?=\d{{3}}(?!\d))")

    def plain(cell: str) -> str:
        return grouping.sub("", cell).replace(thousands, "?").replace(decimal, ".").lower().replace("d", "e")

    return _by_value(text, lambda cells: pd.to_numeric(cells.map(plain), errors="coerce").astype(np.float64))


def _header(
    above: list[str], separator: str, widths: pd.Series, numeric: list[int], expected: Collection[str]
) -> dict[int, str]:
    """Of the lines above the picks that have a cell for each column, the one with the most expected names."""
    usual, widest = widths.mode()[0], widths.max()
    worded = [line for line in reversed(above) if re.search(r"[^\W\d_]", line)]
    units: dict[int, str] = {}
    best: dict[int, str] = {}
    most = -1
    for line in worded:
        for way, cells in enumerate(_header_cells(line, separator)):
            if not best and any(cells) and all(re.fullmatch(f"(?:{_UNIT})?", cell) for cell in cells):
                units = dict(enumerate(cells, max(widest - len(cells), 0) if separator == _SPACES else 0))
                break
            known = sum(any(re.search(pattern, name) for pattern in expected) for name in cells)
            if len(cells) == len(numeric) != widest:
                names = dict(zip(numeric, cells, strict=True))
            elif usual <= len(cells) <= widest or (known >= 2 and separator != _SPACES and not way):
                names = dict(enumerate(cells))
            else:
                continue
            is_title = known < 2 and (any(map(str.isdigit, cells)) or not (known or line is worded[bool(units)]))
            if known > most and not is_title:
                best, most = names, known
    return {column: f"{best.get(column, '')} {units.get(column, '')}".strip() for column in sorted({*best, *units})}


def _header_cells(line: str, separator: str) -> list[list[str]]:
    """The ways to part a header: as the picks are, at wide gaps, and at every word that is not a unit in brackets."""
    line = re.sub(_COMMENT, "", line, count=1).strip(" ")
    as_the_picks = line.split() if separator == _SPACES else next(csv.reader([line], delimiter=separator), [])
    ways = [as_the_picks, re.split(r"\s{2,}|[\t,;]", line), re.findall(r"[^\s(\[]+(?:\s*[(\[].*?[)\]])?", line)]
    return [[_words(cell) for cell in cells] for cells in ways]


def _words(name: str) -> str:
    return re.sub(r"(?:[^\w/]|_)+", " ", name.lower()).strip()


def _by_value(cells: pd.DataFrame, change: Any) -> pd.DataFrame:
    """`change` on each distinct cell once: a dense horizon has millions of cells, but far fewer values."""
    codes, distinct = pd.factorize(cells.to_numpy().ravel())
    values = np.asarray(change(pd.Series(distinct, dtype=object)))[codes]
    return pd.DataFrame(values.reshape(cells.shape), cells.index, cells.columns, dtype=values.dtype)


def _matches(cells: pd.DataFrame, pattern: str) -> pd.DataFrame:
    match = re.compile(pattern).fullmatch
    return _by_value(cells, lambda values: np.fromiter(map(bool, map(match, values.to_numpy())), bool))


def _widths(filled: pd.DataFrame) -> pd.Series:
    """How many cells each line has, up to its last filled one."""
    return (filled * np.arange(1, filled.shape[1] + 1)).max(axis=1)


def _first(flags: pd.DataFrame) -> list[tuple[int, int]]:
    """The line and column of the first cell that is flagged, if any is."""
    return [(flags.index[row], flags.columns[column]) for row, column in np.argwhere(flags.to_numpy(bool))[:1]]
