"""A kill can come between any two changes to a folder, and each leaves one that resumes."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import covjax
from covjax.data.output import replacing
from covjax.problem.study_files import BUILT_IN

pytestmark = pytest.mark.long


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Two regions of the school. Pages and figures, which take seconds, are small files."""

    def small_file(_, path):
        with replacing(path) as temporary:
            temporary.write_text("drawn")
        return path

    for name in ("page.write_report", "images.save_png", "backtest_page.write_backtest_page"):
        monkeypatch.setattr(f"covjax.report.{name}", small_file)
    monkeypatch.setattr("covjax.report.figures.streams.plot_fit", lambda _: None)
    monkeypatch.setattr("covjax.fitting.stages.laplace.DRAWS", 30)
    monkeypatch.setattr("covjax.analysis.forecasts.epidemic_paths._PATHS", 200)
    folder = shutil.copytree(BUILT_IN / "school", tmp_path / "study")
    rows = pd.read_csv(folder / "in-bed.csv")
    pd.concat(rows.assign(region=name) for name in "ab").to_csv(folder / "in-bed.csv", index=False)
    text = 'extends = "school"\nregions = ["a", "b"]\n'
    (folder / "study.toml").write_text(text)
    (folder / "joint.toml").write_text(text + 'shared = ["noise"]\n')
    return folder


def listing(folder):
    """But for files that are half written, which nothing reads."""
    paths = (path.relative_to(folder) for path in folder.rglob("*"))
    shown = [path for path in paths if not any(part.endswith(".part") for part in path.parts)]
    lists = [(folder / path).read_text() for path in sorted(shown) if path.name == ".covjax.json"]
    return (*sorted(map(str, shown)), *lists)


@contextmanager
def every_state(out):
    """Copies of the folder, as it stood after each change."""
    states, busy = {}, []

    def watched(change):
        def changed(*arguments, **named):
            change(*arguments, **named)
            if not busy and out.exists() and (seen := listing(out)) not in states:
                busy.append(True)
                states[seen] = shutil.copytree(out, out.with_name(f"state-{len(states)}"))
                busy.clear()

        return changed

    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace", "unlink", "mkdir", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield states


@pytest.mark.parametrize(
    ("file", "region", "again"),
    [
        ("study", "a", []),
        ("study", "a", ["--overwrite", "--seed", 1]),
        ("study", "a", ["--resume", "--draws", 12]),
        ("joint", "all", []),
        ("study", "all", []),
    ],
    ids=["new", "replacing", "extending", "joint", "regions"],
)
def test_every_state_of_a_fit_resumes(study, command, tmp_path, file, region, again):
    out, options = tmp_path / "out/run", ["--method", "mode", "--workers", 0, "--draws", 8]
    fit = ["fit", study / f"{file}.toml", "--region", region, *options]
    if again:
        assert command(*fit, "--out", out)[0] == 0
    with every_state(out) as states:
        assert command(*fit, "--out", out, *again)[0] == 0
    assert len(states) > 15
    for state in states.values():
        is_untouched = again[:1] == ["--overwrite"] and not list(state.glob(".checkpoint/state-*"))
        was_replaced = (state / "run.json").is_file() and covjax.open_run(state).seed == 1
        flag = "--overwrite" if is_untouched and not was_replaced else "--resume"
        status, said = command(*fit, "--out", state, flag, *again[1:])
        assert status == 0, (state, said)
        assert [x for x in listing(state) if "{" not in x] == [
            x for x in listing(out) if "{" not in x
        ]
        for summary in out.rglob("summary.csv"):
            assert (state / summary.relative_to(out)).read_text() == summary.read_text(), state


def test_every_state_of_a_backtest_resumes(study, command, tmp_path):
    out, options = tmp_path / "out/backtest", ["--region", "a", "--days", 2, "--workers", 0]
    backtest = ["backtest", study, "--dates", "1978-02-01,1978-02-02", *options]
    with every_state(out) as states:
        assert command(*backtest, "--out", out)[0] == 0
        assert command(*backtest, "--out", out, "--resume")[0] == 0
    assert len(states) > 10
    for state in states.values():
        status, said = command(*backtest, "--out", state, "--resume")
        assert status == 0, (state, said)
        assert (state / "quantiles.csv").read_text() == (out / "quantiles.csv").read_text()
        assert Path(state / "backtest.html").is_file()
