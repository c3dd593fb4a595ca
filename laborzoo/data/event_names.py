"""What a column's name says about whether a spell ended."""

import re
from collections.abc import Iterator, Mapping

from laborzoo.data.layout import plain_name

_ENDED = re.compile(
    r"event|fail(ure|ed)?|complete?d?|ended|exit(ed)?|found|hired|re_?employed|finished"
    r"|transition"
)
_CUT_OFF = re.compile(r"r?cens(or|ored|oring|ure)?|zens(iert)?|ongoing|continuing|still_.*")
_ALONE = ("status", "d", "delta", "dead", "died", "observed")
_FILLER = re.compile(
    r"(?<![a-z])(is|has|was|right|spell|job|unemp(loyment)?|search|dur(ation)?|flag|ind(icator)?"
    r"|dummy)(?![a-z])|\d+"
)
_NOT = re.compile(r"^(un|in|not?|non)_?")


def means_ended(name: object) -> bool | None:
    """Whether a true value under this name is a spell that ended, or None if it does not say."""
    if (plain := plain_name(name).strip("_")) in _ALONE:
        return True
    core = _FILLER.sub("", plain).strip("_")
    for word, negated in ((core, False), (_NOT.sub("", core), True)):
        if _ENDED.fullmatch(word):
            return not negated
        if _CUT_OFF.fullmatch(word):
            return negated
    return None


def backwards(own_names: Mapping[str, str]) -> Iterator[str]:
    """A warning for each flag that was mapped from a column whose name says the opposite."""
    for prefix in ("", "job_"):
        for name, other in (("completed", "censored"), ("censored", "completed")):
            own = own_names.get(prefix + name)
            if own is not None and means_ended(own) == (other == "completed"):
                yield (
                    f"{own!r} is read as {prefix}{name}, so a true value is a {name} spell, but "
                    f"its name says the opposite. If a true value is a {other} spell, pass "
                    f'columns={{"{prefix}{other}": "{own}"}}. If not, rename the column.'
                )
