"""SPSS and SAS files."""

from collections.abc import Collection

from laborzoo.data.source import Contents, DataFile, check_rows

_READSTAT = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
SUFFIXES = tuple(_READSTAT)


def read_package(file: DataFile, known: Collection[str]) -> Contents:
    """The values as stored, with their labels apart. Missing values of any kind are NaN."""
    import pyreadstat

    file.accept_only(*["encoding"] * (file.kind != ".por"))
    read = getattr(pyreadstat, _READSTAT[file.kind])
    options = {"encoding": file.encoding} if file.encoding else {}
    declared = {"user_missing": True} if file.kind in (".sav", ".zsav") else {}
    with file.parsing():
        _, about = read(source := file.source(), metadataonly=True, **options, **declared)
        check_rows(about.number_rows or 0, file.name)
        if not isinstance(source, str):
            source.seek(0)
        frame = read(source, dates_as_pandas_datetime=True, **options)[0]
    contents = Contents(frame, f" of {file.name}", value_labels=about.variable_value_labels)
    contents.declare_missing(list(about.missing_ranges))
    return contents.numbered(file)
