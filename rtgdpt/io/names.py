"""The order that the numbers in file names give, and the doubts about it."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from rtgdpt.errors import InputError

MINUS = "\N{MINUS SIGN}"
"""In a stem from `signed_stems`, this is a sign and a hyphen never is."""
NUMBER = rf"{MINUS}?\d+(?:[.,]\d+)?"

_MAYBE_SIGNED = re.compile(rf"([-+{MINUS}]?\d+(?:[.,]\d+)?)")
_HEIGHT_BEFORE = re.compile(r"(?<![a-z])(z|zpos|focus|defocus|depth|height)$")
_SIGN_IN_WORDS = re.compile(r"(minus|neg|negative|(?<![a-z])z_?[mn])[ _]?\d")
_DAY_FIRST = re.compile(r"(?<!\d)[0-3]\d[-_.][0-3]\d[-_.]20\d\d(?!\d)")
_LENGTH_AFTER = re.compile(r"[ _]?[uµμnm]m(?![a-z])")


def stem_of(file: str) -> str:
    return file[: file.rfind(".")].casefold().removesuffix(".ome")


def value_of(number: str) -> Decimal:
    return Decimal(number.replace(",", ".").replace(MINUS, "-"))


def in_order(source: str, files: list[str]) -> list[str]:
    """By the numbers in their names: 2 comes before 10."""
    stems = dict(zip(files, signed_stems(files)[0], strict=True))

    def key(number: str) -> Callable[[str], tuple[list[str | Decimal], str]]:
        def parts(file: str) -> tuple[list[str | Decimal], str]:
            pieces = re.split(f"({number})", stems[file])
            return [value_of(piece) if index % 2 else piece for index, piece in enumerate(pieces)], file

        return parts

    decimal = key(NUMBER)
    if any(MINUS in stem for stem in stems.values()):
        return sorted(files, key=decimal)
    files = sorted(files, key=key(r"\d+"))
    for before, after in pairwise(files):
        if decimal(before)[0] > decimal(after)[0]:
            raise InputError(
                f"{source}: it is unclear whether {Path(before).name} or {Path(after).name} comes first. "
                "Give the numbers in the names the same count of digits."
            )
    return files


def signed_stems(files: list[str]) -> tuple[list[str], str]:
    """The stems, with MINUS for each hyphen that is a sign; and what was guessed, if anything was."""
    shared = len(os.path.dirname(os.path.commonprefix(files)))  # noqa: PTH120, RUF071
    stems = [stem_of(file[shared:]) for file in files]
    seen: defaultdict[tuple[int, str, str], set[str]] = defaultdict(set)
    for stem in stems:
        pieces = _MAYBE_SIGNED.split(stem)
        for at in range(1, len(pieces), 2):
            seen[_field(pieces, at)].add(pieces[at])
    verdicts = {field: _is_signed(*field, numbers) for field, numbers in seen.items()}

    def rewritten(stem: str) -> str:
        pieces = _MAYBE_SIGNED.split(stem)
        for at in range(1, len(pieces), 2):
            if verdicts[_field(pieces, at)][0]:
                pieces[at] = pieces[at].lstrip("+").replace("-", MINUS)
        return "".join(pieces)

    guesses = [signed for signed, sure in verdicts.values() if not sure]
    guess = "" if not guesses else "a minus sign" if guesses[0] else "a hyphen, not as a minus sign"
    return list(map(rewritten, stems)) if any(signed for signed, _ in verdicts.values()) else stems, guess


def _field(pieces: list[str], at: int) -> tuple[int, str, str]:
    return at, pieces[at - 1], pieces[at + 1][:4]


def _is_signed(at: int, before: str, after: str, numbers: set[str]) -> tuple[bool, bool]:
    """Whether a hyphen before these numbers is a minus sign, and whether that is certain."""
    dashed = [number for number in numbers if number[0] in f"-{MINUS}"]
    if len(numbers) < 2 or len(dashed) < len(numbers):
        return 0 < len(dashed) < len(numbers), True
    if dashed[0][0] == MINUS or not (before[-1:].isalpha() or before[-2:] == "- " or (at > 1 and not before)):
        return True, True  # nothing there needs separating: z_-4, z=-4, -4
    sizes = sorted(value_of(number[1:]) for number in numbers)
    counting = all(later - earlier == 1 for earlier, later in pairwise(sizes))
    if _HEIGHT_BEFORE.search(before) or _LENGTH_AFTER.match(after):
        return sizes[0] > (1 if counting else 0), sizes[0] == 0
    steps = Counter(later - earlier for earlier, later in pairwise(sizes))
    counter = steps.most_common(1)[0][0] == 1 and (sizes[0] == 1 or any(each[1] == "0" for each in dashed))
    return False, not before or sizes[0] == 0 or counter


def order_doubt(files: list[str]) -> str | None:
    """A warning if the names could also be put in another order."""
    stems, guess = signed_stems(files)
    taken = f"The files are taken from {Path(files[0]).name} to {Path(files[-1]).name}"
    remedy = "If that is the wrong way round, rename them."
    if guess:
        return f"{taken}, reading the - as {guess}. {remedy}"
    if len(files) < 3:
        return None
    if _SIGN_IN_WORDS.search(stems[1]):
        return f"{taken}, reading no word in their names as a minus sign. {remedy}"
    if len({date for stem in stems for date in _DAY_FIRST.findall(stem)}) > 1:
        return f"{taken}, which is not by the dates in their names. Rename them with the year first."
    for column in zip(*(re.findall(NUMBER, stem) for stem in stems), strict=False):
        values = list(map(value_of, column))
        falling = all(earlier > later for earlier, later in pairwise(values))
        counter = all(later - earlier == 1 for earlier, later in pairwise(sorted(values)))
        if falling or (counter and values != sorted(values)):
            return f"{taken}, but another number in their names gives another order. {remedy}"
    if len({re.sub(NUMBER, "", stem) for stem in stems[1:]}) > 1 and all(
        map(re.compile(r"\d").search, stems)
    ):
        names = {re.sub(NUMBER, "", Path(stem).name) for stem in stems[1:]}
        if 1 < len(names) <= len(files) / 2:
            return f"{taken}, by the letters in their names first, and then by the numbers. {remedy}"
    return None


def numbering_gap(files: list[str]) -> str | None:
    """A warning if the files' numbers rise evenly but for a hole."""
    numbers = [re.findall(NUMBER, Path(stem).name)[-1:] for stem in signed_stems(files)[0]]
    if len(files) < 5 or not all(numbers):
        return None
    steps = [value_of(after[0]) - value_of(before[0]) for before, after in pairwise(numbers)]
    usual, times = Counter(steps).most_common(1)[0]
    if usual <= 0 or min(steps) < usual or not 0.7 * len(steps) <= times < len(steps):
        return None
    at = next(index for index, step in enumerate(steps) if step != usual)
    return f"The numbers jump from {Path(files[at]).name} to {Path(files[at + 1]).name}. Is a file missing?"
