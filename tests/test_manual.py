"""The manual's commands and the notebooks run as they are written."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from pydantic import BaseModel

import covjax
from covjax.cli.main import main
from covjax.models.registry import MODELS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def follow(page):
    """Write each block that the line before it names as a file, and run each `sh` block."""
    ran = 0
    blocks = re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    for before, language, text in blocks:
        if named := re.search(r"`([\w/-]+\.(?:csv|toml))`:$", before):
            Path(named[1]).parent.mkdir(exist_ok=True)
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "sh":
            for line in text.splitlines():
                with pytest.raises(SystemExit) as ended:
                    main(shlex.split(line, comments=True)[1:])
                assert ended.value.code == 0, line
                ran += 1
    return ran


@pytest.mark.long
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow("docs/tutorial.md") >= 4
    assert covjax.open_run("run").verdict.converged


@pytest.mark.long
def test_from_a_diagram_to_a_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow("docs/compartments.md") == 3
    assert covjax.open_run("town/run").verdict.converged


@pytest.mark.slow
def test_the_examples_of_equations_are_sound(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("docs/equations.md")
    studies = sorted(tmp_path.glob("*.toml"))
    assert len(studies) == (ROOT / "docs/equations.md").read_text("utf-8").count("```toml")
    for study in studies:
        problem = covjax.load(study)
        problem.check()
        assert [one.code for one in problem.warnings] == ["no-observations"], study.name


@pytest.mark.long
def test_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow("README.md") >= 4
    assert list(tmp_path.rglob("scenarios.html"))


@pytest.mark.long
def test_a_model_in_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/own-model.md").read_text("utf-8"), re.S
    )
    exec("\n".join(blocks), names := {"__name__": "__main__"})
    assert names["again"].verdict.converged
    at = {"beta": 1.85, "illness_days": 1.9, "noise": 0.08}
    assert names["problem"].log_likelihood(at) == pytest.approx(-61.7936, abs=1e-4)


def notebook_case(path):
    """CI has time for two of them."""
    marks = [pytest.mark.long] if path.name[0] in "26" else [pytest.mark.slow, pytest.mark.thorough]
    return pytest.param(path, id=path.stem, marks=marks)


@pytest.mark.parametrize("path", [notebook_case(p) for p in sorted(ROOT.glob("notebooks/*.ipynb"))])
def test_a_notebook(path, tmp_path, monkeypatch):
    monkeypatch.setenv("COVJAX_DATA", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_key_of_a_study_is_in_the_manual():
    def keys(annotation):
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            for name, field in annotation.model_fields.items():
                yield field.alias or name
                yield from keys(field.annotation)
        for part in getattr(annotation, "__args__", ()):
            yield from keys(part)

    quoted = " ".join(re.findall(r"`[^`\n]+`", " ".join(p.read_text("utf-8") for p in PAGES)))
    schemas = [
        schema for model in MODELS.values() for schema in (model.schema, model.schema.SCENARIO)
    ]
    assert {key for schema in schemas for key in keys(schema)} - set(
        re.findall(r"\w+", quoted)
    ) == set()
