"""Text tables of numbers, as people and spreadsheets save them: velocity picks and horizons."""

import codecs
import csv
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from math import nan

import fsspec
import numpy as np

from seisdask.core.errors import SeisdaskError

_SEPARATORS = ("\t", ";", "|", ",", None)  # None is any run of spaces.
_SAMPLED_LINES = 400  # The layout is found from this many; the rest are held to it.
# A spreadsheet's "#REF!" is a bad cell, not a comment.
_COMMENT = re.compile(r"(?:^\s*(?:#+|//|!|%|\*)|\s(?:#|//|!))(?!N/A|NAME\?|[A-Z/0]+!)")
_NUMBER = re.compile(r"[-+]?(?:\d{1,3}(?:[.,' ]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NULLS = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+ ?(m?s(ec)?|(k?m|ft)(/s)?)", re.IGNORECASE)
_TYPOGRAPHY = {"\u2212": "-", "\u2019": "'", "\ufeff": "", "\x1a": ""}


@dataclass(frozen=True)
class Table:
    source: str
    names: tuple[str, ...] | None
    """The header over each column of numbers, in lower case and with its unit, where the file has one."""
    values: np.ndarray
    """float64, of shape (rows, columns), and NaN in empty cells. Columns of words are left out."""
    lines: np.ndarray
    """Each row's line in the file, from 1."""


def read_table(path: str | os.PathLike[str]) -> Table:
    """The numbers in a text file or URL, whatever its encoding, separator, decimal mark, titles and comments."""
    source = os.fspath(path)
    lines = _text(source).splitlines()
    sample = [_uncommented(line) for line in lines[:_SAMPLED_LINES]]
    separator = max(_SEPARATORS, key=lambda choice: _layout(sample, choice)[0])
    score, pattern = _layout(sample, separator)
    if not score:
        raise SeisdaskError(f"{source} has no line with two numbers or more. It should be a text table of picks.")
    columns = [k for k, numeric in enumerate(pattern) if numeric]
    rows = [_cells(line, separator) for line in sample]
    first = _first_row(rows, columns)
    if with_unit := [cell for cell in rows[first] if _WITH_UNIT.fullmatch(cell)]:
        raise SeisdaskError(
            f"{source}, line {first + 1}: {with_unit[0]!r} has a unit in its cell. Put units in the header."
        )
    number = _number_reader(source, rows, first, columns, separator)

    values, numbers, last_line = [], [], ""
    for index in range(first, len(lines)):
        line = lines[index]
        cells = line.split(separator)
        try:
            if len(cells) != len(pattern) or '"' in line or line[0] in "#/!%*":
                raise ValueError
            row = [number(cells[k]) for k in columns]
        except ValueError:
            cells = _cells(_uncommented(line), separator)
            if not any(_NUMBER.fullmatch(cell) for cell in cells) or _is_remark(cells, columns):
                continue
            if separator is None and line[0] == " " and abs(len(line) - len(last_line)) <= 1:
                # In aligned columns, what is blank at the start of a line is the cells that are missing.
                cells = [""] * (len(pattern) - len(cells)) + cells
            row = _untidy_row(cells, pattern, number, f"{source}, line {index + 1}")
        values.append(row)
        numbers.append(index + 1)
        last_line = line
    names = _names(lines[:first], separator, pattern)
    return Table(source, names, np.array(values, np.float64), np.array(numbers))


def decode_text(raw: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16 with or without a mark, or Windows' own code page."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if raw[:200].count(0) > len(raw[:200]) / 3:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _text(source: str) -> str:
    try:
        with fsspec.open(source, "rb", compression="infer", expand=False) as file:
            raw = file.read()
    except (OSError, ValueError, ImportError) as error:
        reason = "there is no such file" if isinstance(error, FileNotFoundError) else error
        raise SeisdaskError(f"Cannot read {source}: {reason}.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SeisdaskError(f"{source} is a spreadsheet or an archive. Save the table as CSV or text.")
    text = decode_text(raw)
    if "\0" in text.rstrip("\0"):
        raise SeisdaskError(f"{source} is not a text file. Export the picks as a text table.")
    for typeset, plain in _TYPOGRAPHY.items():
        text = text.replace(typeset, plain)
    return unicodedata.normalize("NFKC", text.rstrip("\0"))


def _uncommented(line: str) -> str:
    found = _COMMENT.search(line)
    return line[: found.start()] if found else line


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in line.split()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]


def _layout(lines: list[str], separator: str | None) -> tuple[int, tuple[bool, ...]]:
    """How well a separator explains these lines, and which of their columns then hold numbers."""
    patterns = [tuple(bool(_NUMBER.fullmatch(cell)) for cell in _cells(line, separator)) for line in lines]
    patterns = [pattern for pattern in patterns if sum(pattern) >= 2]
    if not patterns:
        return 0, ()
    usual = Counter(patterns).most_common(1)[0][0]
    # Picks often name their location on the first row only. That row then shows all of the columns.
    fullest = max(patterns, key=sum)
    indented = separator is None and any(line[:1] == " " for line in lines) and all(fullest)
    if (len(fullest) == len(usual) or indented) and sum(fullest) > sum(usual):
        usual = fullest
    return len(patterns), usual


def _first_row(rows: list[list[str]], columns: list[int]) -> int:
    """Where titles and headers end. A mistyped first row must not pass for one of them."""

    def numbers(cells: list[str]) -> list[bool]:
        return [k < len(cells) and bool(_NUMBER.fullmatch(cells[k])) for k in columns]

    first = clean = next(k for k, cells in enumerate(rows) if all(numbers(cells)))
    above = [k for k in range(clean) if any(rows[k])]
    while above and any(numbers(rows[above[-1]])):
        row = rows[candidate := above.pop()]
        under_header = bool(above) and len(rows[above[-1]]) == len(row) and not any(numbers(rows[above[-1]]))
        if len(row) < 2 or not (numbers(row)[0] or under_header or re.match(r"[-+.]?\d|$", row[columns[0] % len(row)])):
            break
        first = candidate
    return first


def _is_remark(cells: list[str], columns: list[int]) -> bool:
    """Whether a line below the table's top is a footer, such as "Total 12", and not a row."""
    return columns[0] == 0 and bool(re.match(r"(?i)total|sum|end\b|page|count|export|generat|source|note", cells[0]))


def _number_reader(
    source: str, rows: list[list[str]], first: int, columns: list[int], separator: str | None
) -> Callable[[str], float]:
    """A parser for this file's decimal mark."""
    cells = [
        (index + 1, k, row[k])
        for index, row in enumerate(rows[first:], first)
        for k in columns
        if k < len(row) and _NUMBER.fullmatch(row[k])
    ]
    marked = [entry for entry in cells if re.search("[.,]", entry[2])]
    telling = [cell for _, _, cell in marked if not _MAYBE_THOUSANDS.fullmatch(cell)]
    if telling:
        last = re.findall("[.,]", telling[0])[-1]
        decimal = last if telling[0].count(last) == 1 else ".,".replace(last, "")
    else:
        decimal = "," if separator == ";" and marked and "," in marked[0][2] else "."
        hundreds = {k for _, k, cell in cells if re.fullmatch(r"\d{3}", cell)}
        for line, k, cell in marked:
            if decimal in cell and k in hundreds:
                raise SeisdaskError(
                    f"{source}, line {line}: {cell!r} could be {cell.replace(decimal, '')} or a fraction. "
                    "Save the table without thousands separators."
                )
    group = ".,".replace(decimal, "")
    if not any(re.search("[,' dD]", cell) for _, _, cell in cells) and decimal == ".":
        return float
    grouping = re.compile(rf"(?<=\d)[{group}' ](?=\d{{3}}(?!\d))")

    def number(cell: str) -> float:
        plain = grouping.sub("", cell.strip())
        if group in plain:
            raise ValueError(cell)
        return float(plain.replace(decimal, ".").lower().replace("d", "e"))

    return number


def _untidy_row(cells: list[str], pattern: tuple[bool, ...], number: Callable[[str], float], place: str) -> list[float]:
    extra = [cell for cell in cells[len(pattern) :] if _NUMBER.fullmatch(cell)]
    if extra or not any(pattern[: len(cells)]):
        raise SeisdaskError(
            f"{place} has {len(cells)} cells where other lines have {len(pattern)}. Give every pick its own line."
        )
    row = []
    for cell, numeric in zip([*cells, *[""] * len(pattern)], pattern, strict=False):
        if numeric:
            try:
                row.append(nan if cell.lower() in _NULLS else number(cell))
            except ValueError:
                raise SeisdaskError(
                    f"{place}: {cell!r} is not a number like the others in its column. Mend it, or start the "
                    "line with # to leave it out."
                ) from None
    return row


def _names(above: list[str], separator: str | None, pattern: tuple[bool, ...]) -> tuple[str, ...] | None:
    """The column names in the nearest line above the numbers, with a row of units joined on."""
    units = [""] * sum(pattern)
    for line in reversed(above):
        line = _COMMENT.sub("", line.lower(), count=1)
        if not re.search(r"[^\W\d_]", line):
            continue
        splits = [
            _cells(line, separator),
            re.split(r"\s{2,}|[\t,;]", line.strip()),
            re.findall(r"[^\s(\[]+(?:\s*[(\[].*?[)\]])?", line),
        ]
        for cells in splits:
            if len(cells) == len(pattern) or (separator and len(cells) > len(pattern) and cells is splits[0]):
                cells = [cell for cell, numeric in zip(cells, pattern, strict=False) if numeric]
            if len(cells) == len(units):
                break
        else:
            return None
        if not all(re.fullmatch(r"[(\[]?(|-|m?s(ec)?|(k?m|ft)(/s(ec)?)?)[)\]]?", cell) for cell in cells):
            return tuple(f"{cell} {unit}".strip() for cell, unit in zip(cells, units, strict=True))
        units = cells
    return None
