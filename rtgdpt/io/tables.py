"""Tables of numbers, as programs and spreadsheets save them."""

import csv
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.io.images import decoding
from rtgdpt.io.problems import nearest
from rtgdpt.io.text import read_text
from rtgdpt.io.writers import PARQUET_SUFFIXES, require_parquet

MAX_BYTES = 512 << 20
MAX_TITLE_LINES = 100

Columns = dict[str, NDArray[np.float64]]

_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
# What a spreadsheet saves for a formula that failed, in any language: #N/A, #NV, #DIV/0!, #¿NOMBRE?, Err:502
_FAILED = re.compile(
    r"#[¡¿]?[^\sa-z#!?]+[!?]|#[^\W\da-z]{1,2}[/.][^\W\da-z]{1,2}\.?|Err:\d+"
    r"|#(NV|NA|NUM|NAME|REF|VALUE|ERROR|GETTING_DATA|SAKNAS|PUUTTUU|YOK|HIÁNYZIK|NEDOSTUPNÝ)"
)
_WHOLE = ("frame", "id")


def read_table(path: str | Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Columns:
    """The named columns of a CSV or Parquet file. Those in `optional` are left out when absent."""
    path = Path(path)
    if path.suffix.lower() in PARQUET_SUFFIXES:
        return _read_parquet(path, columns, optional)
    text = read_text(path, MAX_BYTES)
    if not (header := _find_header(text, columns)):
        raise _no_header(path, text, columns)
    return _read_rows(path, text, header, [*columns, *optional])


def read_list(path: str | Path, names: Sequence[str]) -> NDArray[np.float64]:
    """One number for each image: a bare list, or the column of a table that has one of `names`.

    The first name is the proper one, with the unit.
    """
    path = Path(path)
    text = read_text(path, MAX_BYTES)
    for name in names:
        header = _find_header(text, [name])
        if header and header[1] != " " and sum(map(bool, header[2])) > 1:
            return _read_rows(path, text, header, [name])[name]
    remedy = f"Give one number on each line, or a table with a column {names[0]}."
    rows = [(number, line.strip().strip(';,"\t ')) for number, line in enumerate(_lines(text), 1)]
    rows = [(number, line) for number, line in rows if line and not _is_comment([line])]
    while rows and _is_title(rows[0][1]):
        number, title = rows.pop(0)
        if re.search(r"(?<![a-z])(mm|nm|ms|ns|min)\b", title.lower()) or number > MAX_TITLE_LINES:
            raise InputError(f"{path}, line {number}: {title[:40]!r} is not the heading {names[0]}. {remedy}")
    if len(rows) == 1:
        number, line = rows[0]
        separator = r"[;\t]" if re.search(r"[;\t]", line) else r",?\s+" if " " in line else ","
        rows = [(number, cell) for cell in re.split(separator, line)]
    if not rows:
        raise InputError(f"{path} holds no numbers. {remedy}")
    halves = [line.split(",") for _, line in rows]
    if all(len(pair) == 2 and pair[0].isdecimal() and len(pair[0]) < 10 for pair in halves):
        counting = [int(pair[0]) - index for index, pair in enumerate(halves)]
        if set(counting) in ({0}, {1}) and len({pair[1] for pair in halves}) > 1:
            raise InputError(
                f"{path}: {rows[-1][1]} may be one number with a decimal comma, or two. {remedy}"
            )
    parse = _NumberParser(path)
    return np.array([parse(cell, number, names[0]) for number, cell in rows])


def _is_comment(cells: list[str]) -> bool:
    """A row whose first cell is a spreadsheet's error, or too narrow to show its number, is none."""
    first = cells[0].strip()
    if not first.startswith("#") or _FAILED.fullmatch(re.split("[;,\t]", first)[0]):
        return False
    numbers_follow = len(cells) > 1 and all(_NUMBER.fullmatch(_tidy(cell)) for cell in cells[1:])
    return not (numbers_follow and re.fullmatch(r"#{3,}|#[^\s\da-z]{2,}", first))


def _is_title(line: str) -> bool:
    failed = _FAILED.match(line) or line.lower() in ("nan", "n/a", "na", "inf", "-inf")
    return not (failed or _NUMBER.match(_tidy(line)))


_Header = tuple[int, str, list[str]]  # its line's index, the delimiter and the names


def _find_header(text: str, columns: Sequence[str]) -> _Header | None:
    return next((header for header in _possible_headers(text) if set(columns) <= set(header[2])), None)


def _possible_headers(text: str) -> Iterator[_Header]:
    for index, line in enumerate(islice(_lines(text), MAX_TITLE_LINES + 1)):
        for delimiter in _DELIMITERS:
            cells: list[str] = next(_split([line[:100_000].lstrip("#").strip(" ")], delimiter), [])
            yield index, delimiter, [_name(cell) for cell in cells]


def _no_header(path: Path, text: str, columns: Sequence[str]) -> InputError:
    def likeness(names: list[str]) -> int:
        return sum(2 if column in names else bool(nearest(column, names[:100])) for column in columns)

    names = max((header[2] for header in _possible_headers(text)), key=likeness, default=[])
    return _missing(path, names, columns)


def _missing(path: Path, names: Sequence[str], columns: Sequence[str]) -> InputError:
    missing = next(column for column in columns if column not in names)
    close = nearest(missing, [name for name in names[:100] if name not in columns])
    hint = f" Rename {close!r} if it is that one, in that unit." if close else ""
    return InputError(f"{path} has no column {missing}. It needs a header with {', '.join(columns)}.{hint}")


def _read_rows(path: Path, text: str, header: _Header, wanted: Sequence[str]) -> Columns:
    start, delimiter, names = header
    if twice := [name for name in wanted if names.count(name) > 1]:
        raise InputError(f"{path} has two columns called {twice[0]}. Remove or rename one.")
    found = [(name, names.index(name), array("d")) for name in wanted if name in names]
    parse = _NumberParser(path)
    rows = _split((line.strip(" ") for line in islice(_lines(text), start + 1, None)), delimiter)
    try:
        for cells in rows:
            line = start + 1 + rows.line_num
            if not "".join(cells).strip() or _is_comment(cells):
                continue
            if "".join(cells[len(names) :]).strip() or len(cells) <= max(place for _, place, _ in found):
                raise InputError(
                    f"{path}, line {line} has {len(cells)} cells, but the header has {len(names)}. "
                    "Complete or remove the line; decimal commas need semicolons between the cells."
                )
            if _name(cells[found[0][1]]) == found[0][0]:
                continue  # the header again, where files were joined
            for name, place, values in found:
                values.append(parse(cells[place], line, name))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {start + 1 + rows.line_num}: {error}. Is a quote left open?"
        ) from None
    return {name: np.array(values) for name, _, values in found}


class _NumberParser:
    """Takes a point or a comma as the decimal mark, but only one of them in a file: 1.234 beside 5,6 is a
    thousand and more to some."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._mark = ""

    def __call__(self, cell: str, line: int, column: str) -> float:
        text = _tidy(cell)
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            problem = "is not a number. Write it without a unit or a thousands separator"
            problem = problem if text else "is empty. Fill it in or remove the line"
            if _FAILED.fullmatch(text):
                problem = "is a spreadsheet's error, not a number. Correct the formula or remove the line"
        elif (mark := "," if "," in text else "." if "." in text else "") and self._mark not in ("", mark):
            problem = f"is ambiguous, as earlier numbers have {self._mark!r} for decimals. Use one mark only"
        elif column in _WHOLE and not (value.is_integer() and abs(value) < 2**53):
            problem = "is not a whole number. Correct it"
        else:
            self._mark = mark or self._mark
            return value
        raise InputError(f"{self._path}, line {line}: {column} {cell[:40]!r} {problem}.")


def _tidy(cell: str) -> str:
    return cell.strip().replace("\N{MINUS SIGN}", "-")


def _name(cell: str) -> str:
    """`Z (µm)` is z_um."""
    return re.sub(r"[\W_]+", "_", re.sub("[µμ\ufffd]m", "um", cell.lower())).strip("_")


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"^.*", text, re.MULTILINE))


def _split(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _read_parquet(path: Path, columns: Sequence[str], optional: Sequence[str]) -> Columns:
    parquet = require_parquet(path)
    with decoding(path), path.open("rb") as file:
        table = parquet.ParquetFile(file)
        stored = {_name(name): name for name in table.schema_arrow.names}
        if not set(columns) <= set(stored):
            raise _missing(path, list(stored), columns)
        if table.metadata.num_rows > MAX_BYTES // 32:
            raise InputError(f"{path} has more than {MAX_BYTES // 32:,} rows, which is the limit. Split it.")
        names = [name for name in (*columns, *optional) if name in stored]
        data = table.read([stored[name] for name in names])
        found = {name: np.asarray(data[stored[name]], np.float64) for name in names}
    if gaps := [name for name, values in found.items() if not np.isfinite(values).all()]:
        raise InputError(f"{path}: column {gaps[0]} has empty cells. Fill them in or remove their rows.")
    return found
