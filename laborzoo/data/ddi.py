"""Codebooks in the Data Documentation Initiative's XML, which IPUMS supplies with an extract."""

import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

from laborzoo.data.source import COMPRESSIONS, DataFile, Field, option
from laborzoo.errors import DataError

# IPUMS gives the codes of an amount only in prose: "9999.99 = N.I.U. (Not in Universe)."
_CODE_IN_PROSE = re.compile(
    r"(?i)(?<![\d.,])(-?\d+(?:\.\d+)?) *= *"
    r"(N\.?I\.?U\b\.?|not in universe|N/A|missing|unknown|refused|don't know)"
)


@dataclass(frozen=True)
class Codebook:
    """``data_name`` is the file that it describes. ``labels`` are by variable and then by value."""

    path: Path
    data_name: str
    encoding: str | None
    fixed_width: bool
    fields: dict[str, Field]
    labels: dict[str, dict[Any, str]]

    def data_path(self) -> Path:
        """The data file, which is looked for only in the codebook's own folder."""
        for name in (self.data_name, f"{self.path.stem}.dat", f"{self.path.stem}.csv"):
            for packing in ("", *COMPRESSIONS):
                if (path := self.path.parent / f"{name}{packing}").is_file():
                    return path
        raise DataError(
            f"{self.path.name} is a codebook, and its data file {self.data_name!r} is not beside "
            f"it. Give the data file's path, with {option('codebook', self.path.name)}."
        )


def codebook_beside(file: DataFile) -> Path | None:
    """The codebook of the same name, as IPUMS delivers it."""
    path = (file.path.with_suffix("") if file.compressed else file.path).with_suffix(".xml")
    if not path.is_file():
        return None
    with DataFile(path).parsing(), path.open("rb") as opened:
        return path if b"<codeBook" in opened.read(2000) else None


def read_codebook(path: Path) -> Codebook:
    """ElementTree follows no reference to another file, or to an address."""
    if not path.is_file():
        raise DataError(f"There is no codebook at {path}. Check the path.")
    try:
        root = ElementTree.fromstring(DataFile(path).content())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise _not_ddi(path, str(error)) from error
    if not (variables := root.findall("{*}dataDscr/{*}var")):
        raise _not_ddi(path, "it describes no variables")
    if len(root.findall("{*}fileDscr")) > 1 or any(
        structure.get("type", "rectangular") != "rectangular"
        for structure in root.iterfind(".//{*}fileStrc")
    ):
        raise DataError(
            f"{path.name} describes records of several kinds, such as households and persons. "
            "Ask IPUMS for a rectangular extract, which has one row for each person."
        )
    kind = root.find(".//{*}fileType")
    layout = root.findtext(".//{*}fileTxt/{*}format") or "fixed"
    fields, labels = {}, {}
    for variable in variables:
        name = variable.get("name") or variable.get("ID", "")
        try:
            fields[name] = _field(variable)
            labels[name] = _labels(variable, fields[name])
        except (KeyError, ValueError) as error:
            raise _not_ddi(path, f"it does not say where {name!r} is") from error
    return Codebook(
        path,
        PureWindowsPath((root.findtext(".//{*}fileName") or "").strip()).name,
        None if kind is None else kind.get("charset"),
        "fixed" in layout.lower(),
        fields,
        labels,
    )


def _field(variable: ElementTree.Element) -> Field:
    place, form = (
        {} if (found := variable.find(f"{{*}}{tag}")) is None else found.attrib
        for tag in ("location", "varFormat")
    )
    first = int(place["StartPos"])
    last = int(place["EndPos"]) if "EndPos" in place else first + int(place["width"]) - 1
    return Field(first, last, int(variable.get("dcml", 0)), form.get("type") != "character")


def _labels(variable: ElementTree.Element, field: Field) -> dict[Any, str]:
    labels: dict[Any, str] = {}
    for category in variable.iterfind("{*}catgry"):
        code, label = ((category.findtext(f"{{*}}{x}") or "").strip() for x in ("catValu", "labl"))
        if not field.numeric:
            labels[code] = label
        # Most ages are labelled with themselves, which does not make age a category.
        elif re.fullmatch(r"-?\d+(\.\d+)?", code) and label.lstrip("0") != code.lstrip("0"):
            labels[_value(code, field)] = label
    if field.numeric:
        for code, label in _CODE_IN_PROSE.findall(variable.findtext("{*}codInstr") or ""):
            labels.setdefault(_value(code, field), label)
    return {code: label for code, label in labels.items() if label}


def _value(code: str, field: Field) -> float:
    """A code that fills its field is written as the data are, with the decimals implied."""
    return float(code) / 10 ** (field.decimals * ("." not in code and len(code) == field.width))


def _not_ddi(path: Path, cause: str) -> DataError:
    return DataError(
        f"{path.name} is not a readable DDI codebook ({cause}). On IPUMS's download page, save the "
        f"link named DDI; or say where the fields are, as {option('widths', [4, 5, 6])}."
    )
