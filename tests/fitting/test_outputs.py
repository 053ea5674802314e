from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from covjax import InputError
from covjax.store.outputs import check_output, new_output, subfolder_name


def write(out, text, overwrite=False, kind="output"):
    with new_output(out, overwrite, kind) as staged:
        (staged / "a.csv").write_text(text)
        (staged / f"{text}.csv").write_text(text)


def visible(folder):
    return sorted(path.name for path in folder.iterdir() if path.name != ".covjax.json")


def test_a_failed_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), new_output(tmp_path / "out") as staged:
        (staged / "a.csv").write_text("half")
        raise KeyboardInterrupt
    assert visible(tmp_path) == []


def test_an_output_is_replaced_only_when_asked_and_only_by_a_whole_one(tmp_path):
    write(tmp_path, "old")
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, "new")
    with pytest.raises(OSError, match="disk full"), new_output(tmp_path, True) as staged:
        (staged / "a.csv").write_text("half")
        raise OSError("disk full")
    assert (tmp_path / "a.csv").read_text() == "old"
    write(tmp_path, "new", overwrite=True)
    assert visible(tmp_path) == ["a.csv", "new.csv"]


def test_an_interrupted_exchange_is_undone(tmp_path, monkeypatch):
    write(tmp_path, "old")
    rename = Path.rename

    def failing(source, target):
        if source.name == "new.csv":
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "new", overwrite=True)
    assert visible(tmp_path) == ["a.csv", "old.csv"]
    assert (tmp_path / "a.csv").read_text() == "old"


def test_overwrite_never_takes_the_users_files(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="not covjax's output"):
        write(tmp_path, "new", overwrite=True)
    with pytest.raises(InputError, match="not a folder"):
        check_output(tmp_path / "thesis.txt" / "out", overwrite=True)

    out = tmp_path / "out"
    write(out, "old", kind="run")
    with pytest.raises(InputError, match="another kind"):
        write(out, "new", overwrite=True, kind="simulation")
    (out / "estimates.csv").write_text("ours")
    write(out / "regions" / "north", "ours", kind="run")
    check_output(out, True, "run")
    (out / "regions" / "map.txt").write_text("mine")
    with pytest.raises(InputError, match=r"map\.txt"):
        check_output(out, True, "run")
    (out / "regions" / "map.txt").unlink()
    (out / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        write(out, "new", overwrite=True, kind="run")


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("./\\:%2E é\0"), st.text("./\\:%2E é\0"))
def test_a_name_stays_one_part_of_a_path(name, other):
    part = subfolder_name(name)
    assert part.strip() == part != ""
    assert not set(part) & set("./\\:\0")
    assert (part == subfolder_name(other)) == (name == other)
