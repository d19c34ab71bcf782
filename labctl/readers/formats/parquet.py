"""Parquet files, labctl's own among them."""

import json

import numpy as np

from labctl.cells import split_heading
from labctl.errors import InputError
from labctl.readers.formats import own_exports
from labctl.readers.formats.delimited import floats
from labctl.readers.table import Field, Table

MAX_CELLS = 500_000_000


def read(data: bytes) -> Table:
    import pyarrow as pa
    from pyarrow import parquet, types

    table = Table([], "Parquet")
    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} cells")
        whole = file.read()
        for number, (heading, column) in enumerate(zip(whole.column_names, whole.columns, strict=True), 1):
            item = Field(number, *split_heading(heading), np.empty(0))
            if (
                types.is_floating(column.type)
                or types.is_integer(column.type)
                or types.is_decimal(column.type)
            ):
                item.values = floats(column.cast(pa.float64(), safe=False))
            else:
                item.text = ["" if value is None else str(value) for value in column.to_pylist()]
            table.fields.append(item)
        about = json.loads((whole.schema.metadata or {}).get(b"labctl", b"null"))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"cannot be read as a Parquet file, and may be cut short: {error}") from None
    return own_exports.described(table, about) if isinstance(about, dict) else table
