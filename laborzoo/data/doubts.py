"""Values that can be read, and may not mean what they say. They are pointed out, never changed."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from laborzoo.data.layout import plain_name
from laborzoo.data.numerals import is_number
from laborzoo.data.precision import as_stored, like
from laborzoo.data.source import counted, option

WAGES = ("wage", "next_wage")
_NEGATIVE_CODES = (*range(-9, 0), *(1 - 10**n - last for n in range(2, 8) for last in (0, -1, -2)))
# Where single precision holds several of these as one number, the last of them names it.
_HIGH_CODES = (
    *(10**n - less for less in (4, 3, 2, 1) for n in range(2, 16)),
    *(round(10**n - less, 2) for less in (0.1, 0.02, 0.01) for n in range(2, 8)),
)
_NAME_OF_A_LOG = re.compile(
    r"(^|_)(ln|log)(?!in|ist)|(ln|log)$|^l_?(r|h|hr)?(wage|earn|inc|pay|sal)"
)
_TOTAL = re.compile(r"(?i)\W*((grand )?total[es]?|sum(me|a)?|gesamt|mean|average)\W*")
_MOST_WORDS = 2000


class Doubt(NamedTuple):
    """``rows`` are those that the ``message`` is about."""

    rows: np.ndarray
    message: str


def about_numbers(
    name: str, own_name: str, values: np.ndarray, weights: np.ndarray, top_code: float | None
) -> Iterator[Doubt]:
    """Survey codes in any column and, in wages, top-coding and logs.

    A heap at or above ``top_code`` is no news.
    """
    if (stored := as_stored(pd.Series(values))) is None:
        return
    finite = np.isfinite(values := stored)
    levels, place = np.unique(values[finite], return_inverse=True)
    people = np.bincount(place, weights[finite])
    nines = {like(values, code): code for code in _HIGH_CODES}
    codes = _survey_codes(levels.tolist(), people, nines, wages=name in WAGES)
    coded = np.isin(values, list(codes))
    if codes:
        listed = ", ".join(
            f"{code}" + f" (held as {level:.0f})" * (abs(level - code) > 0.009)
            for level, code in codes.items()
        )
        yield Doubt(
            coded,
            f"{name!r} has {listed} in {counted(int(coded.sum()), 'row')}, which looks like a "
            f'survey\'s code for "not reported" or "not in universe", and not like a value. If it '
            f"is one, pass {option('missing', list(codes.values()))}.",
        )
    real, kept = finite & ~coded, ~np.isin(levels, list(codes))
    if name not in WAGES or not real.any():
        return
    highest, levels, people = levels[kept][-1], levels[kept].astype(float), people[kept]
    if _looks_top_coded(people) and (top_code is None or levels[-1] < like(values, top_code)):
        code = nines.get(levels[-1])
        yield Doubt(
            values == highest,
            f"{people[-1]:,.0f} values of {name!r} ({people[-1] / people.sum():.1%}) equal the "
            f"highest, {float(str(highest)):.10g}, which looks like top-coding. If it is, say so "
            "with a top_coded column or top_code."
            + f' If it means "not reported", pass {option("missing", [code])}.'
            * bool(code),
        )
    if levels[-1] < 20 and (
        _NAME_OF_A_LOG.search(plain_name(own_name)) or _looks_logged(levels, people)
    ):
        yield Doubt(
            real,
            f"The values of {own_name!r} run from {levels[0]:.3g} to {levels[-1]:.3g} and look "
            "like log wages. The models need levels: if they are logs, give numpy.exp of them.",
        )


def _survey_codes(
    levels: list[float], people: np.ndarray, nines: Mapping[float, float], wages: bool
) -> dict[float, float]:
    """Small negative whole numbers among values that are otherwise not negative, and rows of 9s.

    Each is given as it is held, and as a user would write it.
    """
    start, end = bisect_left(levels, 0), len(levels)
    small = start < end and set(levels[:start]) <= set(_NEGATIVE_CODES)
    codes: dict[float, float] = {level: int(level) for level in levels[: start * small]}
    while end > start and levels[end - 1] in nines:
        end -= 1
    if end == start:
        return codes
    for i in np.flatnonzero(np.isin(levels, list(nines))):
        level, code, share = levels[i], nines[levels[i]], people[i] / people.sum()
        apart = i >= end and end - start > 3 and level > 2 * levels[end - 1]
        # A round million in single precision may be 999999.99, or just what it seems.
        plain = level % 10 != 0
        if wages:
            # No top code takes in a fifth of a sample, or ends in 99 cents above a thousand.
            apart |= i >= end and people[i] >= 4 and share >= 0.2 and level > 99
            apart |= plain and code % 1 > 0 and code > 1000 and people[i] > 1 and share >= 0.002
        if apart or (i >= end and plain and level > 99_990):
            codes[level] = code
    return codes


def _looks_top_coded(people: np.ndarray) -> bool:
    """A heap on the highest value that dwarfs those just below it."""
    return (
        people.size >= 10
        and people[-1] >= max(4, 0.002 * people.sum())
        and people[-1] >= 4 * np.median(people[-10:-1])
    )


def _looks_logged(levels: np.ndarray, people: np.ndarray) -> bool:
    """Wages lean to the right. Their logs hardly do, and have an sd of 0.2 to 1.5."""
    if levels.size < 20 or people.sum() < 30:
        return False
    mean = np.average(levels, weights=people)
    sd = np.sqrt(np.average((levels - mean) ** 2, weights=people))
    return (
        mean > 1
        and 0.2 < sd < 1.5
        and np.average((levels - mean) ** 3, weights=people) < 0.5 * sd**3
    )


def about_words(name: str, column: pd.Series) -> Iterator[Doubt]:
    """Text that a formula would split into more categories than were meant."""
    counts = column.value_counts()
    words = [str(word) for word in counts.index[counts > 0][:_MOST_WORDS]]
    strays = [word for word in words if not is_number(word)]
    if strays and len(words) > 2 * len(strays):
        yield Doubt(
            (column.astype(str) == strays[0]).to_numpy(),
            f"{name!r} holds numbers and also text, such as {strays[0]!r}, so each of its values "
            f"counts as a category. Correct the text, or pass {option('missing', strays[:1])}.",
        )
    spellings: dict[str, str] = {}
    for word in strays:
        first = spellings.setdefault(plain_name(word).rstrip("."), word)
        if first != word:
            yield Doubt(
                (column.astype(str) == word).to_numpy(),
                f"{name!r} has both {first!r} and {word!r}, which count as different categories. "
                "If they are the same, spell them alike.",
            )
            return


def ends_in_a_total(frame: pd.DataFrame) -> bool:
    """Whether the last row is the sum of the others, or their mean, and says so."""
    if len(frame) < 3:
        return False
    last = frame.iloc[-1]
    said = any(isinstance(cell, str) and _TOTAL.fullmatch(cell) for cell in last)
    # Without the word, only wages are evidence: counts can add up by chance.
    columns: Iterable[int] = [
        j for j, name in enumerate(frame.columns) if said or (name == "wage" and len(frame) > 7)
    ]
    for column in (frame.iloc[:, j] for j in columns):
        if column.dtype.kind in "fiu" and column.iloc[:-1].count() > 1:
            values = column.to_numpy(float, na_value=np.nan)
            above = values[:-1][np.isfinite(values[:-1])]
            if (
                above.any()
                and abs(values[-1] - above.sum()) <= 1e-6 * abs(above.sum()) + 0.5 * said
            ):
                return True
            if said and above.any() and abs(values[-1] - above.mean()) <= 1e-3 * abs(above.mean()):
                return True
    return False
