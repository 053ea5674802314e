"""TOML, JSON and chains of `extends` are read within their limits, and refused past them."""

import openpyxl
import pytest

from covjax.data import limits
from covjax.data.documents import read_json, read_toml
from covjax.data.tables.table import Reader
from covjax.errors import InputError
from covjax.problem.study_files import read_study

NESTED = {
    "arrays.toml": lambda n: "a = " + "[" * (n - 1) + "]" * (n - 1),
    "tables.toml": lambda n: "a = " + "{a = " * (n - 1) + "1" + "}" * (n - 1),
    "keys.toml": lambda n: " . ".join(['"a"'] * n) + " = 1",
    "titles.toml": lambda n: "[" + ".".join("a" * (n - 1)) + "]",
    "arrays.json": lambda n: "[" * n + "]" * n,
    "tables.json": lambda n: '{"a":' * n + "1" + "}" * n,
}


def read(path, text):
    path.write_text(text)
    return read_json(path) if path.suffix == ".json" else read_toml(path)


@pytest.mark.parametrize("name", NESTED)
def test_nesting(tmp_path, name):
    assert read(tmp_path / name, NESTED[name](limits.DEPTH))
    for depth in (limits.DEPTH + 1, 1_000, 100_000):
        with pytest.raises(InputError, match=f"{name}: over the limit of 50 levels"):
            read(tmp_path / name, NESTED[name](depth))


@pytest.mark.parametrize(("name", "start"), [("a.toml", "a = "), ("a.json", "")])
def test_size(tmp_path, name, start):
    with pytest.raises(InputError, match=f"{name}: not valid"):
        read(tmp_path / name, start + "1" * 10_000)
    with pytest.raises(InputError, match=f"{name}: over the limit of .* bytes"):
        read(tmp_path / name, " " * (limits.JSON_BYTES + 1))


def test_the_encodings_of_a_study(tmp_path):
    path = tmp_path / "s.toml"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        path.write_text('\nname = "Liège"', encoding)
        assert read_toml(path) == {"name": "Liège"}
    path.write_text('\nname = "Liège"', "cp1252")
    with pytest.raises(InputError, match=r"s\.toml, row 2: .* save it as UTF-8$"):
        read_toml(path)


def test_a_chain_of_studies(write_study, tmp_path):
    write_study("").rename(tmp_path / "0.toml")
    for n in range(limits.EXTENDS + 1):
        (tmp_path / f"{n + 1}.toml").write_text(f'extends = "{n}.toml"')
    assert read_study(tmp_path / f"{limits.EXTENDS}.toml").name == "small"
    with pytest.raises(InputError, match="over the limit of 100 extends"):
        read_study(tmp_path / f"{limits.EXTENDS + 1}.toml")


def test_a_chain_of_scenarios(write_study):
    def chain(length):
        links = (f'scenarios.s{n + 1}.extends = "s{n}"' for n in range(length))
        return write_study("", more="\n".join(["scenarios.s0 = {}", *links]))

    assert len(read_study(chain(limits.EXTENDS)).scenarios) == limits.EXTENDS + 1
    with pytest.raises(InputError, match=r"study\.toml: over the limit of 100 extends"):
        read_study(chain(2_000))


def test_the_limit_on_cells_is_for_a_whole_workbook(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for _ in range(5):
        book.create_sheet()["J1"] = 1
    book.save(tmp_path / "t.xlsx")
    monkeypatch.setattr(limits, "CELLS", 30)
    with pytest.raises(InputError, match="over the limit of 30 cells"):
        Reader(tmp_path).sheets("t.xlsx")
