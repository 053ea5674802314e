"""Parquet files, under the limits of any other table."""

import io

import pandas as pd

from covjax.data import limits
from covjax.errors import InputError

PARQUET = b"PAR1"


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    """Its size is checked from its metadata, before any column is unpacked."""
    import pyarrow as pa  # slow to import, and seldom needed
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(io.BytesIO(content))
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
        limits.check(name, metadata.num_rows, limits.ROWS, "rows")
        limits.check(name, metadata.num_columns, limits.COLUMNS, "columns")
        limits.check(name, sum(chunk.num_values for chunk in chunks), limits.CELLS, "cells")
        size = sum(chunk.total_uncompressed_size for chunk in chunks)
        # Values of a fixed length are each unpacked in full, however often they repeat.
        lengths = [metadata.schema.column(n).length for n in range(metadata.num_columns)]
        size = max(size, metadata.num_rows * sum(max(length, 0) for length in lengths))
        limits.check(name, size, limits.FILE_BYTES, "bytes once unpacked")
        # As dictionaries, texts that many rows repeat are held once.
        texts = [chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        file = pq.ParquetFile(io.BytesIO(content), read_dictionary=list(set(texts)))
        # A list is no cell of a table, and the metadata do not bound its size.
        flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        return file.read(flat, use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{name}: not a readable Parquet file ({error})") from None
