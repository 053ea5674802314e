"""Text in any encoding reads rightly or is refused, and typed cells are never parsed."""

import datetime
import io

import pandas as pd
import pytest

from covjax.data.guessing.source_keys import guess
from covjax.data.series.observations import read_observations
from covjax.data.tables.table import Reader
from covjax.errors import InputError

SOURCE = '[[data.sources]]\nstream = "deaths"\nfile = "t.csv"\ncount = "n"'
NAMES = [
    *((name, "cp1252") for name in ("Liège", "Île-de-France", "Thüringen", "DÉCÈS")),
    *[("Łódź", "cp1250"), ("Київ", "cp1251"), ("Αττική", "cp1253"), ("İzmir", "cp1254")],
    *[("東京都", "cp932"), ("서울", "cp949"), ("北京", "gb18030"), ("Liège", "cp850")],
    *[("Liège", "mac-roman"), ("Liège", "utf-16-be"), ("Київ", "utf-16"), ("Liège", "utf-32")],
]


def table(*regions, days=3):
    dates = pd.date_range("2021-03-01", periods=days).date
    return "date,region,n\n" + "".join(f"{d},{name},2\n" for d in dates for name in regions)


@pytest.mark.parametrize("days", [2, 400])
@pytest.mark.parametrize(("name", "encoding"), NAMES)
def test_a_name_reads_whatever_the_length(tmp_path, name, encoding, days):
    (tmp_path / "t.csv").write_bytes(table(name, days=days).encode(encoding))
    for reader in (
        Reader(tmp_path, regions=[name]),
        Reader(tmp_path, encoding=encoding, takes_names=True),
    ):
        assert set(reader.table("t.csv", ["n"]).labels("region")) == {name}
        assert "t.csv: not UTF-8, and read as" in reader.remarks[0]


def test_two_readings_that_each_show_a_region_need_the_key(read_study_data):
    files = {"t.csv": table("Liège").encode("cp1252")}
    options = {"regions": ["Liège", "Ličge"]}
    with pytest.raises(InputError, match=r"t\.csv: too little text .* set encoding"):
        read_study_data(SOURCE, files, **options)
    data = read_study_data(f'encoding = "cp1252"\n{SOURCE}', files, **options)
    assert data.observations["count"].sum() == 6
    assert "t.csv: not UTF-8, and read as cp1252" in data.notes


def test_letters_that_do_not_matter_need_no_key(read_study_data):
    data = read_study_data(SOURCE, {"t.csv": table("vale", "Liège").encode("cp1252")})
    assert data.observations["count"].sum() == 6
    assert any("read as cp1252; if that is wrong" in note for note in data.notes)


def test_names_are_not_taken_from_a_guess(tmp_path):
    (path := tmp_path / "o.csv").write_bytes(
        "date,stream,count\n2021-03-01,Łódź,1".encode("cp1250")
    )
    with pytest.raises(InputError, match="set encoding"):
        read_observations(path)
    assert read_observations(path, encoding="cp1250")["stream"][0].casefold() == "łódź"


def test_the_key_leaves_unicode_files_alone(tmp_path):
    for encoding in ("utf-8", "utf-16"):
        (tmp_path / "t.csv").write_bytes(table("Liège").encode(encoding))
        labels = Reader(tmp_path, encoding="cp1251").table("t.csv", ["n"]).labels("region")
        assert set(labels) == {"Liège"}


@pytest.mark.parametrize(
    ("encoding", "message"),
    [("utf-8", "row 2: the byte 0xe8 is not utf-8"), ("hex", "encoding: unknown encoding 'hex'")],
)
def test_a_wrong_key(read_study_data, encoding, message):
    with pytest.raises(InputError, match=message):
        read_study_data(
            f'encoding = "{encoding}"\n{SOURCE}', {"t.csv": table("Liège").encode("cp1252")}
        )


def test_a_first_study_states_the_encoding(tmp_path):
    (tmp_path / "t.csv").write_bytes(table("Liège").encode("cp1252"))
    guesses = guess(tmp_path / "t.csv")
    assert (guesses.notation["encoding"][0], guesses.regions) == ("cp1252", ["Liège"])


@pytest.mark.parametrize("kind", ["frame", "to_parquet", "to_excel"])
def test_typed_cells_owe_nothing_to_the_notation(tmp_path, kind):
    days = pd.to_datetime(["2021-02-01", "2021-02-02"])
    source = pd.DataFrame({"date": days, "x": [1.234, 0.5], "text": ["1.234", "0,5"]})
    if kind != "frame":
        getattr(source, kind)(content := io.BytesIO(), index=False)
        (source := tmp_path / "t").write_bytes(content.getvalue())
    read = Reader(None, "month-first", ",").table(source, ["x"])
    assert read.numbers("x").tolist() == [1.234, 0.5]
    assert read.numbers("text").tolist() == [1234, 0.5]
    assert read.dates().iloc[0].date() == datetime.date(2021, 2, 1)
    read.problems.check()
