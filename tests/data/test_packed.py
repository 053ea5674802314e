"""Compressed, Parquet and legacy files read as plain ones, and under the same limits."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from covjax.data import limits
from covjax.errors import InputError

TABLE = pd.DataFrame(
    {"date": pd.date_range("2021-03-01", periods=3), "region": "vale", "n": [1234, None, 5]}
)


def zipped(*contents):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return packed.getvalue()


PACKINGS = [gzip.compress, bz2.compress, lambda text: lzma.compress(text, preset=0), zipped]
PLAIN = TABLE.to_csv(index=False).encode()


@pytest.mark.parametrize(
    "content",
    [
        *(pack(PLAIN) for pack in PACKINGS),
        TABLE.to_parquet(),
        TABLE.set_index("date").convert_dtypes().to_parquet(compression="zstd"),
        TABLE.assign(date=TABLE["date"].dt.date, extra=[[1], [], [2, 3]]).to_parquet(),
    ],
    ids=range(7),
)
def test_each_packing(read_source, content):
    rows = read_source(content).observations
    assert list(zip(rows["date"].dt.day, rows["count"], strict=True)) == [(1, 1234), (3, 5)]
    with pytest.raises(InputError, match=r"^t\.csv: (cannot be unpacked|not a readable)"):
        read_source(content[:-9])


@pytest.mark.parametrize(
    "pack",
    [
        PACKINGS[0],
        zipped,
        lambda text: gzip.compress(text) + gzip.compress(b""),  # whose stated size is 0
        lambda text: pd.DataFrame({"date": [text]}).to_parquet(compression="zstd"),
    ],
)
def test_past_the_limit_is_refused_before_it_is_unpacked(read_source, monkeypatch, pack):
    monkeypatch.setattr(limits, "FILE_BYTES", 20_000_000)
    content = pack(b"0" * 30_000_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="over the limit of 20,000,000 bytes once unpacked"):
        read_source(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8_000_000


@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "CELLS"])
@pytest.mark.parametrize("content", [gzip.compress(PLAIN), TABLE.to_parquet()], ids=["gz", "pq"])
def test_the_limits_of_any_table(read_source, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"over the limit of 2 {limit.lower()}"):
        read_source(content)


def test_parquet_values_of_a_fixed_length_count_in_full(read_source, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    table = pa.table({"date": pa.array([b"0" * 1_000] * 200, pa.binary(1_000))})
    pq.write_table(table, content := io.BytesIO())
    with pytest.raises(InputError, match="bytes once unpacked"):
        read_source(content.getvalue())


def test_a_zip_of_several_files(read_source):
    with pytest.raises(InputError, match="it holds 2 files"):
        read_source(zipped(PLAIN, PLAIN))


@pytest.mark.parametrize(
    ("region", "encoding"),
    [("Liège", "mac-roman"), ("Łódź", "cp1250"), ("Київ", "cp1251"), ("東京都", "cp932")],
)
def test_the_studys_names_show_the_code_page(read_source, region, encoding):
    content = TABLE.assign(region=region).to_csv(index=False).encode(encoding)
    assert read_source(content, regions=[region]).observations["count"].sum() == 1239
