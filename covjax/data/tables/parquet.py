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
        sizes = {
            "rows": (metadata.num_rows, limits.ROWS),
            "columns": (metadata.num_columns, limits.COLUMNS),
            "cells": (sum(chunk.num_values for chunk in chunks), limits.CELLS),
            "bytes once unpacked": (
                sum(chunk.total_uncompressed_size for chunk in chunks),
                limits.FILE_BYTES,
            ),
        }
        for unit, (size, limit) in sizes.items():
            if size > limit:
                raise limits.exceeded(name, limit, unit)
        # As dictionaries, texts that many rows repeat are held once.
        texts = [chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        file = pq.ParquetFile(io.BytesIO(content), read_dictionary=list(set(texts)))
        return file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{name}: not a readable Parquet file ({error})") from None
