"""Data frames in R's .rds and .RData files. Functions and promises in them are never evaluated."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from laborzoo.data import source
from laborzoo.data.decoding import decode_words
from laborzoo.data.layout import plain_name
from laborzoo.data.source import Contents, DataFile, check_rows, option
from laborzoo.errors import DataError

if TYPE_CHECKING:
    from rdata.parser import RObject

SUFFIXES = (".rds", ".rdata", ".rda")
_PACKINGS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2", b"\xfd7zXZ": ".xz"}
_HEADER = re.compile(rb"(?:RD[XAB][23]\r?\n)?(?=[XAB]\r?\n)")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_LATIN1, _UTF8 = 4, 8  # How R marks a string.


def read_r(file: DataFile, known: Collection[str]) -> Contents:
    """The data frame, with haven's value labels apart."""
    file.accept_only("encoding", "sheet")
    contents = Contents(pd.DataFrame(), f" of {file.name}")
    with file.parsing():
        frames = dict(_frames(_parsed(file), ""))
        if not frames:
            raise DataError(
                f"{file.name} holds no data frame. In R, make one with as.data.frame, and save "
                "it with saveRDS."
            )
        if file.sheet is None and len(frames) > 1:
            raise DataError(
                f"{file.name} has several data frames: {', '.join(map(repr, frames))}. Choose one, "
                f"as {option('sheet', next(iter(frames)))}."
            )
        name = next(iter(frames)) if file.sheet is None else file.chosen(frames, "data frame")
        if len(frames) > 1:
            contents.origin = f" of {name!r} in {file.name}"
        _fill(contents, frames[name], file, known)
    return contents.numbered(file)


def _parsed(file: DataFile) -> "RObject":
    """We unpack it, and its sequences such as 1:n, so that the limits hold."""
    from rdata import parser

    with file.path.open("rb") as opened:
        start = opened.read(5)
    content = file.content(next((x for y, x in _PACKINGS.items() if start.startswith(y)), None))
    if not (header := _HEADER.match(content)):
        raise ValueError("save it in R with the default compression, gzip")
    size = len(content)

    def sequence(expand: Callable[["RObject"], Any], state: "RObject") -> Any:
        nonlocal size
        check_rows(length := int(state.value[0]), file.name)
        file.check_size(size := size + 8 * length, source.MAX_TEXT_BYTES)
        return expand(state)

    expanders: dict[bytes, Any] = {
        name: partial(sequence, expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    expanders[b"deferred_string"] = _numbers_as_text
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Tag not implemented")  # In compiled functions.
        try:
            return parser.parse_data(
                content[header.end() :], altrep_constructor_dict=expanders, extension=".rds"
            ).object
        except DataError:
            raise
        except Exception as error:  # Damage, or a kind of object that rdata does not know.
            raise DataError(
                f"{file.unreadable(error)} If so, save the data frame alone, with saveRDS."
            ) from error


def _numbers_as_text(state: "RObject") -> tuple[Any, list["RObject"]]:
    """R puts off as.character. rdata's own version would turn NA into a word."""
    from rdata.parser import RObject, RObjectInfo, RObjectType

    text, word = (
        RObjectInfo(kind, False, False, False, 0, 0) for kind in (RObjectType.STR, RObjectType.CHAR)
    )
    spelt = (None if np.isnan(x) else b"%.15g" % x for x in _floats(state.value[0]))
    return text, [RObject(word, each, None) for each in spelt]


def _frames(top: "RObject", name: str) -> Iterator[tuple[str, "RObject"]]:
    """The object itself, or those in a workspace or a list."""
    if "data.frame" in _plain(_pairs(top.attributes).get("class")):
        yield name, top
    elif top.info.type.name == "LIST":
        for inner, each in _pairs(top).items():
            yield from _frames(each, inner)
    elif top.info.type.name == "VEC" and "class" not in (about := _pairs(top.attributes)):
        names = _plain(about.get("names")) or [""] * len(top.value)
        for number, (inner, each) in enumerate(zip(names, top.value, strict=True), start=1):
            yield from _frames(each, f"{name}${inner or number}" if name else inner or str(number))


def _pairs(chain: "RObject | None") -> dict[str, "RObject"]:
    pairs = {}
    while chain is not None and chain.info.type.name == "LIST":
        if (tag := chain.tag) is not None:
            name = (tag.referenced_object or tag).value.value
            pairs[name.decode("utf-8", "backslashreplace")] = chain.value[0]
        chain = chain.value[1]
    return pairs


def _plain(words: "RObject | None") -> list[str]:
    """R's own words, such as the names of classes."""
    if words is None or words.info.type.name != "STR":
        return []
    return [(word.value or b"").decode("utf-8", "backslashreplace") for word in words.value]


def _floats(vector: "RObject") -> np.ndarray:
    values = np.ma.filled(vector.value.astype(float), np.nan)
    return np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that signals.


def _fill(contents: Contents, frame: "RObject", file: DataFile, known: Collection[str]) -> None:
    about = _pairs(frame.attributes)
    row_names = about["row.names"]
    named_rows = row_names.info.type.name == "STR"
    compact = not named_rows and np.ma.is_masked(row_names.value)  # NA, and then the count.
    check_rows(rows := abs(int(row_names.value[1])) if compact else len(row_names.value), file.name)
    text = _Text(frame, file, contents)
    names, columns, left_out, declared = [], [], [], []
    given = list(zip(text(about["names"]) if frame.value else [], frame.value, strict=True))
    if named_rows and not all(x.isdecimal() for x in _plain(row_names)):
        given.insert(0, ("row_names", row_names))
    for name, vector in given:
        attributes = _pairs(vector.attributes)
        if vector.info.type.name not in ("LGL", "INT", "REAL", "STR") or len(vector.value) != rows:
            left_out.append(name)
            continue
        column = _column(vector, attributes, text)
        if (labels := attributes.get("labels")) and (
            words := _pairs(labels.attributes).get("names")
        ):
            codes = _column(labels, {}, text)
            contents.value_labels[name] = dict(zip(codes.tolist(), text(words), strict=True))
        if "na_values" in attributes:
            column = column.mask(column.isin(_column(attributes["na_values"], {}, text)))
        if "na_range" in attributes:
            column = column.mask(column.between(*_floats(attributes["na_range"])))
        declared += [name] * ("na_values" in attributes or "na_range" in attributes)
        names.append(name)
        columns.append(column)
    contents.frame = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis="columns")
    contents.declare_missing(declared)
    if left_out:
        wanted = any(plain_name(name) in known for name in left_out)
        (contents.warnings if wanted else contents.notes).append(
            f"Left out {', '.join(map(repr, left_out))}: R holds a list or a matrix there. If a "
            "model needs such a column, make it a plain one in R, as by unlist or as.POSIXct."
        )


def _column(vector: "RObject", attributes: dict[str, "RObject"], text: "_Text") -> pd.Series:
    kind, classes = vector.info.type.name, _plain(attributes.get("class"))
    if kind == "STR":
        return pd.Series(text(vector), dtype="str")
    if "integer64" in classes:  # Whole numbers in a double's bits.
        whole = pd.Series(vector.value.view(np.int64))
        absent = whole == np.iinfo(np.int64).min
        return whole.astype("Int64").mask(absent) if absent.any() else whole
    values = pd.Series(_floats(vector))
    if "factor" in classes:
        levels = pd.Series([None, *text(attributes["levels"])], dtype="str")
        words = levels.take(values.fillna(0).astype(int)).reset_index(drop=True)
        return words.astype(pd.CategoricalDtype(levels.dropna().unique(), "ordered" in classes))
    if "Date" in classes:
        return _times(values // 1 * 86_400, "M8[s]")
    if "POSIXct" in classes:
        times, zone = _times(values * 1000, "M8[ms]"), _plain(attributes.get("tzone"))
        return times.dt.tz_localize("UTC").dt.tz_convert(next(filter(None, zone), "UTC"))
    if "difftime" in classes:
        return _times(values * _SECONDS[_plain(attributes["units"])[0]] * 1000, "m8[ms]")
    if "yearmon" in classes or "yearqtr" in classes:
        return _times((values - 1970) * 12, "M8[M]")
    if kind == "LGL":
        truth = values.eq(1)
        return truth.astype(object).mask(values.isna(), np.nan) if values.hasnans else truth
    return values.astype(np.int64) if kind == "INT" and not values.hasnans else values


def _times(counts: pd.Series, unit: str) -> pd.Series:
    """An infinite date, which R uses for "not yet", is missing."""
    there = np.isfinite(counts)
    times = counts.where(there, 0).round().to_numpy(np.int64).astype(unit)
    return pd.Series(times.astype(unit.replace("[M]", "[s]"))).where(there)


class _Text:
    """Decodes a frame's strings. Those that R has not marked are in the encoding of its machine."""

    def __init__(self, frame: "RObject", file: DataFile, contents: Contents) -> None:
        unmarked = list(
            dict.fromkeys(
                word.value
                for vector in _strings(frame)
                for word in vector.value
                if word.value and not word.info.gp & (_LATIN1 | _UTF8) and not word.value.isascii()
            )
        )
        self.spelt = dict(zip(unmarked, decode_words(unmarked, file, contents), strict=True))

    def __call__(self, vector: "RObject") -> list[Any]:
        return [None if word.value is None else self._spell(word) for word in vector.value]

    def _spell(self, word: "RObject") -> str:
        if word.info.gp & (_LATIN1 | _UTF8) or word.value not in self.spelt:
            encoding = "cp1252" if word.info.gp & _LATIN1 else "utf-8"
            return str(word.value.decode(encoding, "backslashreplace"))
        return self.spelt[word.value]


def _strings(held: "RObject") -> Iterator["RObject"]:
    if held.info.type.name == "STR":
        yield held
    inner = list(held.value) if held.info.type.name == "VEC" else []
    for each in (*inner, *_pairs(held.attributes).values()):
        yield from _strings(each)
