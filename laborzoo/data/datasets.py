"""Real data that ship with laborzoo. ``scripts/make_datasets.py`` makes the files."""

from importlib.resources import as_file, files

import pandas as pd

from laborzoo.data.reader import read
from laborzoo.errors import DataError, unknown

_CPS_SOURCE = (
    "Weekly wages in 1992 dollars, from the March 1988 Current Population Survey of the US Census "
    "Bureau, as prepared by Bierens and Ginther (2001) and distributed as CPS1988 in the R "
    "package AER (Kleiber and Zeileis 2008)."
)
_DESCRIPTIONS = {
    "cps1988": f"28,155 men aged 18 to 70. {_CPS_SOURCE}",
    "cps1988_entrants": (
        "The 1,188 men of cps1988 who are white, have 12 years of schooling and 0 to 5 years of "
        f"potential experience, and do not work part-time. {_CPS_SOURCE}"
    ),
}


def names() -> list[str]:
    """The names that ``load`` accepts."""
    return list(_DESCRIPTIONS)


def describe(name: str) -> str:
    """What a data set holds, and whom to credit for it."""
    if name not in _DESCRIPTIONS:
        raise DataError(unknown("data set", name, _DESCRIPTIONS))
    return _DESCRIPTIONS[name]


def load(name: str) -> pd.DataFrame:
    """A bundled data set, with its provenance in ``.attrs["source"]``."""
    source = describe(name)
    with as_file(files("laborzoo.data") / "files" / f"{name}.parquet") as path:
        frame = read(path)
    frame.attrs["source"] = source
    return frame
