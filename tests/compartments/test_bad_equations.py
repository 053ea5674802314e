"""Slips in a copy of a starting point: exit 2, with the place and the cause."""

import shutil

import pytest

import covjax
from covjax.cli.main import main
from covjax.problem.study_files import BUILT_IN

STUDY = "study.toml"
FORCE, KEY = "beta_{place} * prevalence_met", "flows.infections.force"
MATRIX = 'file = "commuting.csv"'
MANY = [f"x{n}" for n in range(100)]

# The file, a text in it, what replaces that, and what the message must have.
SLIPS = {
    "towns": {
        "unknown name": (STUDY, FORCE, "beta_{place} * prevalence_mett", KEY, "'prevalence_met'"),
        "unknown compartment": (STUDY, "infectious / p", "infectous / p", "prevalence_met"),
        "unknown function": (STUDY, FORCE, "ln(prevalence_met)", KEY, "'ln'"),
        "unknown matrix": (STUDY, "mix(commuting", "mix(comuting", "prevalence_met", "'commuting'"),
        "unknown placeholder": (STUDY, FORCE, "beta_{town} * prevalence_met", KEY, "town"),
        "two operators": (STUDY, FORCE, "beta_{place} * / 2", KEY, "▶/"),
        "no operator": (STUDY, FORCE, "2 prevalence_met", KEY, "▶"),
        "open bracket": (STUDY, FORCE, "exp(prevalence_met", KEY, "bracket"),
        "index": (STUDY, FORCE, "infectious[1]", KEY, "▶["),
        "chain": (STUDY, FORCE, "0 < t < 9", KEY, "`and`"),
        "empty": (STUDY, FORCE, "", KEY),
        "too long": (STUDY, FORCE, "1 + " * 600 + "1", KEY, "2,000"),
        "too deep": (STUDY, FORCE, "abs(" * 120 + "t" + ")" * 120, KEY, "100"),
        "cycle": (STUDY, "days = 4", 'days = "city_r0"', "definitions.", "city_r0"),
        "flow in a rate": (STUDY, FORCE, "onsets", KEY, "onsets"),
        "state in a start": (STUDY, "market = 0", 'market = "infectious"', "exposed.start"),
        "unknown axis": (STUDY, FORCE, "total(infectious, plaec)", KEY, "'place'"),
        "axis it lacks": (STUDY, FORCE, "total(t, place)", KEY, "place"),
        "unknown label": (STUDY, "market = 0", "markte = 0", "exposed.start", "'market'"),
        "label left out": (STUDY, ", village = 0", "", "exposed.start", "'village'"),
        "unknown pick": (STUDY, FORCE, "pick(infectious, 'cty')", KEY, "'city'"),
        "list by place": (STUDY, "days = 3,", "days = [3, 3, 4],", "onsets.days", "age"),
        "many groups": (STUDY, "[strata]", f"[strata]\na = {MANY}\nb = {MANY}", "strata", "20,000"),
        "matrix's axis": (STUDY, 'axis = "place"', 'axis = "town"', "matrices.commuting.axis"),
        "matrix's rows": (STUDY, MATRIX, "rows = [[1, 0], [0, 1]]", "matrices.commuting.rows"),
        "matrix's file": ("commuting.csv", "village,0.016,0.016,0.968\n", "", "village"),
        "matrix's cell": ("commuting.csv", "0.036", "", "row 3"),
        "label in the data": ("observations.csv", "market", "markte", "'market'"),
    },
    "dengue": {
        "covariate's gap": ("weather.csv", "2023-03-05", "2022-07-31", "temperature", "2023-03"),
        "covariate's column": ("weather.csv", "temperature", "celsius", "temperature"),
        "covariate too late": (STUDY, "= 2023-01-01", "= 2022-06-01", "temperature", "2022-06"),
        "covariate's file": (STUDY, "weather.csv", "wether.csv", "wether.csv"),
    },
    "cholera": {
        "variable's change": (STUDY, "water / 7", "watr / 7", "variables.water.change", "'water'"),
        "pulse of nobody": (STUDY, ", people = 10", "", "flows.introduction", "`people`"),
    },
}


@pytest.fixture
def refusal(tmp_path, capsys):
    def refused(name, *edits):
        shutil.copytree(BUILT_IN / name, tmp_path, dirs_exist_ok=True)
        shutil.copy(BUILT_IN / f"{name}.toml", tmp_path / STUDY)
        for file, old, new in edits:
            text = (tmp_path / file).read_text("utf-8")
            assert old in text
            (tmp_path / file).write_text(text.replace(old, new), "utf-8")
        with pytest.raises(SystemExit) as ended:
            main(["data", "check", str(tmp_path)])
        assert ended.value.code == 2
        return " ".join(capsys.readouterr().err.split())

    return refused


@pytest.mark.parametrize(("name", "slip"), [(n, slip) for n in SLIPS for slip in SLIPS[n]])
def test_a_slip_is_refused_with_its_place(refusal, name, slip):
    file, old, new, *words = SLIPS[name][slip]
    message = refusal(name, (file, old, new))
    assert [word for word in (*words, file * (file != STUDY)) if word not in message] == []


def test_a_covariate_that_stops_early_needs_a_rule(refusal):
    later = (STUDY, "end = 2023-08-27", "end = 2023-10-01")
    message = refusal("dengue", later, (STUDY, ', after = "last_year"', ""))
    assert "temperature" in message
    assert "after" in message


@pytest.mark.slow
def test_a_negative_rate_is_refused_with_its_day(refusal):
    message = refusal("towns", (STUDY, "days = 3,", 'rate = "0.3 - t / 100",'))
    assert "flows.onsets.rate" in message
    assert "2024-02-0" in message


def test_water_that_is_a_compartment_gives_no_r_that_leaves_it_out(write):
    flows = {
        "infections": {"from": "S", "to": "I", "force": "(0.5 * I + 0.1 * W) / population"},
        "shedding": {"to": "W", "people": "I"},
        "decay": {"from": "W", "days": 7},
    }
    problem = covjax.load(write(compartments={"W": {"people": False}}, flows=flows))
    assert any("no R" in note and "the compartment W" in note for note in problem.notes)


def test_vectors_that_breed_keep_their_r(write):
    vectors = {"M": {"people": False, "start": 1e6}, "C": {"people": False}}
    flows = {
        "infections": {"from": "S", "to": "I", "force": "0.5 * C / (M + C)"},
        "uptake": {"from": "M", "to": "C", "force": "0.2 * I / population"},
        "hatching": {"to": "M", "people": "(M + C) / 10"},
        "dying": {"from": ["M", "C"], "days": 10},
    }
    problem = covjax.load(write(compartments=vectors, flows=flows, time="continuous"))
    assert problem.simulate({})["rt"].iloc[0] == pytest.approx(2, rel=1e-3)
