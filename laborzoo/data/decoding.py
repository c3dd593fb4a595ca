"""From a file's bytes to its characters."""

import codecs
import re
from collections.abc import Sequence

from laborzoo.data.source import Contents, DataFile, option
from laborzoo.errors import DataError

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_TYPES = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed by gzip",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1\0": "a Feather file",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"]
_CODE_PAGES += ["cp932", "cp949", "gb18030", "big5", "cp1252"]


def decode(content: bytes, file: DataFile) -> tuple[str, list[str], list[str]]:
    """The text, with any notes and any warnings about its encoding."""
    for start, kind in _OTHER_TYPES.items():
        if content.startswith(start):
            raise DataError(f"{file.name} is {kind}, and not text. Give its name the right ending.")
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    declared = marked or file.encoding or _unmarked_utf16(content[:200])
    try:
        return content.decode(declared or "utf-8"), [], []
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        mended = content.decode("utf-8", "replace")
        strays = mended.count("\ufffd")
        if declared or len(re.findall("[^\0-\x7f\ufffd]", mended)) >= strays:
            raise _undecodable(file, declared or "UTF-8", line) from error

    encoding, western = _code_page(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        raise _undecodable(file, "UTF-8", line) from error
    example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text.split("\n", line)[line - 1])
    remark = _guessed(file, encoding, f"line {line} has {example and example[0]!r}")
    return (text, [remark], []) if western else (text, [], [remark])


def decode_words(words: Sequence[bytes], file: DataFile, contents: Contents) -> list[str]:
    """The names, labels and text in a binary file. Some may be in UTF-8 and others not."""
    if file.encoding:
        try:
            return [word.decode(file.encoding) for word in words]
        except UnicodeDecodeError as error:
            raise DataError(
                f"{file.name} has {error.object[:40]!r}, which is not in the encoding "
                f"{file.encoding}. Name another, or leave that option out."
            ) from error
    others = [word for word in words if word.decode("utf-8", "ignore").encode() != word]
    if not others:
        return [word.decode() for word in words]
    encoding, western = _code_page(b"\n".join(others))
    spelt = {word: word.decode(encoding or "latin-1", "backslashreplace") for word in others}
    remark = _guessed(file, encoding or "latin-1", f"it has {spelt[others[0]][:40]!r}")
    (contents.notes if western else contents.warnings).append(remark)
    return [spelt.get(word) or word.decode() for word in words]


def _guessed(file: DataFile, encoding: str | None, example: str) -> str:
    return (
        f"{file.name} is not in UTF-8 and was read as {encoding}, in which {example}. If that is "
        f"misspelt, pass the right code page, as {option('encoding', 'cp1250')}."
    )


def _unmarked_utf16(start: bytes) -> str | None:
    for encoding, high_bytes in {"utf-16-le": start[1::2], "utf-16-be": start[::2]}.items():
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return None


def _code_page(content: bytes) -> tuple[str | None, bool]:
    """A guess, and whether the text looks Western. All of them agree on digits and separators."""
    if not re.search(
        rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", content
    ):
        return "cp1252", True
    from charset_normalizer import from_bytes

    lines = [line for line in content.splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(lines[:2000]), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else None, False


def _undecodable(file: DataFile, encoding: str, line: int) -> DataError:
    return DataError(
        f"Line {line} of {file.name} is not in the encoding {encoding}. Save it as CSV in UTF-8, "
        f"or name its encoding, as {option('encoding', 'cp1252')}."
    )
