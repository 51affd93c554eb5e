"""The axes that file names spell out: P1_T0, P1_T1, P2_T0 and P2_T1 are no single series.

It is the pattern of the numbers that shows an axis. The letters before them only give it a name.
"""

import math
import os
import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

from rtgdpt.io.axes import Axis, proper_name
from rtgdpt.io.names import NUMBER, signed_stems, value_of

_CLOCK = re.compile(
    r"(?<!\d)(?:(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)[-_ t]+)?"
    r"([01]\d|2[0-3])[-_.:h]([0-5]\d)[-_.:m]([0-5]\d)(?:[-_.,s](\d+))?(?!\d)"
)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]([01]\d)[-_.]([0-3]\d)(?!\d)")
_MOST_CHANNELS = 4  # c1 to c50 is a counter


@dataclass
class _Column:
    name: str
    """Empty where no letters come before the number."""
    values: list[Any]
    """Numbers, or for the column "name" the letters that differ."""

    def __post_init__(self) -> None:
        self.distinct = list(dict.fromkeys(self.values))
        self.unique = len(self.distinct) == len(self.values)


def name_axes(files: list[str]) -> tuple[list[tuple[Axis, list[int]]], list[str]]:
    """Each axis, with the place of every file on it; and warnings. The files are in order."""
    warnings = []
    columns: list[_Column] = []
    for column in _columns(_without_clocks(signed_stems(files)[0])):
        if len(column.distinct) > 1 and not any(_in_step(column, other) for other in columns):
            columns.append(column)
    repeating = [column for column in columns if not column.unique]
    if len(columns) > 1 and not _fill_a_grid(repeating, len(files)):
        named = [column for column in repeating if column.name in ("channel", "position", "z", "name")]
        counter = next((column for column in columns if column.unique and _rises(column)), None)
        if counter or _is_scattered(columns, len(files)):
            # One number runs through all files, so that the others say more about a file but order nothing.
            if (first := columns[0]).name and first in repeating and first not in named:
                at = first.values.index(first.distinct[1])
                warnings.append(
                    f"The files are taken as one series, though their first number changes at "
                    f"{Path(files[at]).name}. If a new run starts there, give a pattern that matches one."
                )
            sequence = _Column("time", list(map(Decimal, range(len(files)))))
            columns = [*(column for column in named if 2 * len(column.distinct) <= len(files)), sequence]
    elif len(columns) > 1:
        columns = repeating
    axes: list[tuple[Axis, list[int]]] = []
    for number, column in enumerate(columns, 1):
        taken = any(axis.name == column.name for axis, _ in axes)
        name = column.name if column.name and not taken else f"number{number}"
        values = sorted(column.distinct)
        apart = len(columns) > 1 or (name == "channel" and len(values) <= _MOST_CHANNELS)
        anonymous = not (apart and name in ("channel", "position", "name"))
        index_of = {value: index for index, value in enumerate(values)}
        axis = Axis(name, len(values), tuple(map(str, values)), anonymous, numbered=False)
        axes.append((axis, [index_of[value] for value in column.values]))
    return axes, warnings


def _columns(stems: list[str]) -> list[_Column]:
    rows = [re.split(f"({NUMBER})", stem) for stem in stems]
    shared, longest = min(map(len, rows)), max(map(len, rows))
    # A file without the last number is the first of its series; the text after that number is not its own.
    words = ["*".join(row[0 : shared - (shared < longest) : 2]) for row in rows]
    start = len(os.path.commonprefix(words))  # noqa: RUF071 (letters, not folders)
    end = len(os.path.commonprefix([word[start:][::-1] for word in words]))  # noqa: RUF071
    while start and words[0][start - 1].isalpha():
        start -= 1
    while end and words[0][-end].isalpha():
        end -= 1
    columns = [_Column("name", [word[start : len(word) - end] for word in words])]
    for index, numbers in enumerate(zip_longest(*(row[1::2] for row in rows), fillvalue="0")):
        texts = {row[2 * index] for row in rows if len(row) > 2 * index + 1}
        labels = {"".join(re.findall(r"([^\W\d_]+)[-_ =]?$", text)) for text in texts}
        name = proper_name(labels.pop()) if len(labels) == 1 else ""
        column = _Column(name, list(map(value_of, numbers)))
        if index and not name and _is_fraction(numbers) and _may_be_seconds(columns[-1]):
            whole = columns.pop()
            joined = [Decimal(f"{int(a)}.{b}") for a, b in zip(whole.values, numbers, strict=True)]
            column = _Column(whole.name, joined)
        columns.append(column)
    return columns


def _without_clocks(stems: list[str]) -> list[str]:
    """A date and a time of day become one number."""
    stems = [_DATE.sub(r"\1\2\3", stem) for stem in stems]
    clocks = [match for stem in stems if (match := _CLOCK.search(stem))]
    if len(clocks) < len(stems):
        return stems
    seconds = sorted({int(clock[6]) for clock in clocks})
    counts = seconds[0] <= 1 and seconds[-1] < 59 and seconds[-1] - seconds[0] == len(seconds) - 1
    if counts and len(seconds) > 1 and len({clock.group(4, 5) for clock in clocks}) > 1:
        return stems  # 01_02_03 starts again long before a minute is over
    return [
        f"{stem[: clock.start()]}{''.join(clock.groups('')[:6])}.{clock[7] or 0}{stem[clock.end() :]}"
        for stem, clock in zip(stems, clocks, strict=True)
    ]


def _is_fraction(numbers: tuple[str, ...]) -> bool:
    """Milliseconds or microseconds: all of one width, spread thinly over most of their range."""
    width = len(numbers[0])
    if width not in (3, 6) or not all(len(each) == width and each.isdecimal() for each in numbers):
        return False
    values = set(map(int, numbers))
    return max(values) >= 10**width / 2 and max(values) - min(values) >= 2 * len(values) - 1


def _may_be_seconds(column: _Column) -> bool:
    return column.name in ("", "time") or min(column.values) >= 10_000


def _in_step(one: _Column, other: _Column) -> bool:
    return len(one.distinct) == len(other.distinct) == len(set(zip(one.values, other.values, strict=True)))


def _rises(column: _Column) -> bool:
    return all(earlier <= later for earlier, later in pairwise(column.values))


def _fill_a_grid(columns: list[_Column], count: int) -> bool:
    places = math.prod(len(column.distinct) for column in columns)
    return places == count == len(set(zip(*(column.values for column in columns), strict=True)))


def _is_scattered(columns: list[_Column], count: int) -> bool:
    """Bare numbers that seldom recur, as the parts of an unusual time stamp do."""
    sparse = math.prod(len(column.distinct) for column in columns) > 3 * count
    return sparse and not any(column.name for column in columns[1:]) and columns[0].name != "name"
