"""Parquet and Feather files."""

from collections.abc import Collection, Iterable

import pandas as pd
import pyarrow as pa

from laborzoo.data import source
from laborzoo.data.source import Contents, DataFile, check_rows

SUFFIXES = (".parquet", ".feather", ".arrow")


def read_arrow(file: DataFile, known: Collection[str]) -> Contents:
    """The columns, with those that pandas saved as the index."""
    file.accept_only()
    with file.parsing():
        held = file.source()
        with pa.OSFile(held) if isinstance(held, str) else pa.BufferReader(held.getvalue()) as raw:
            table = (_parquet if file.kind == ".parquet" else _feather)(raw, file)
        frame = table.to_pandas()
    contents = Contents(frame, f" of {file.name}")
    _keep_index(contents)
    return contents.numbered(file)


def _parquet(raw: pa.NativeFile, file: DataFile) -> pa.Table:
    from pyarrow import parquet

    reader = parquet.ParquetFile(raw)
    return _gathered(reader.iter_batches(), reader.metadata.num_rows, reader.schema_arrow, file)


def _feather(raw: pa.NativeFile, file: DataFile) -> pa.Table:
    from pyarrow import dataset, feather

    if raw.read_at(4, 0) == b"FEA1":  # The first version, which is never compressed.
        return feather.read_table(raw)
    reader, rows = pa.ipc.open_file(raw), dataset.IpcFileFormat().make_fragment(raw).count_rows()
    batches = map(reader.get_batch, range(reader.num_record_batches))
    return _gathered(batches, rows, reader.schema, file)


def _gathered(
    batches: Iterable[pa.RecordBatch], rows: int, schema: pa.Schema, file: DataFile
) -> pa.Table:
    """Repeated values take next to no room until they are unpacked."""
    check_rows(rows, file.name)
    bits = sum(kind.bit_width for kind in schema.types if pa.types.is_primitive(kind))
    file.check_size(rows * bits // 8, source.MAX_FILE_BYTES)
    kept, size = [], 0
    for batch in batches:
        file.check_size(size := size + batch.nbytes, source.MAX_FILE_BYTES)
        kept.append(batch)
    return pa.Table.from_batches(kept, schema)


def _keep_index(contents: Contents) -> None:
    """Whole numbers without a name are only the rows' old numbers."""
    frame, index = contents.frame, contents.frame.index
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        return
    kept = {}
    for level, given in enumerate(index.names):
        name = given if given is not None else f"index_{level + 1}" if level else "index"
        values = index.get_level_values(level)
        if name not in frame or not values.equals(pd.Index(frame[name])):
            kept[f"{name}_index" if name in frame else name] = values
    for place, (name, values) in enumerate(kept.items()):
        frame.insert(place, name, values)
    if kept:
        contents.notes.append(f"The file's index is read as {', '.join(map(repr, kept))}.")
