import pandas as pd
import pytest

from covjax.problem.load import read_data
from covjax.problem.study_files import read_study

STUDY = """
format_version = 1
name = "small"
origin = {origin}
end = {end}
regions = {regions}
ages = {ages}
infection = {{ seeded_age = 0 }}
severity = {{ symptomatic = 0.5, severe = 0.1, ward_death = 0.2 }}
curves = {{ transmission = "beta" }}
variants.only.seeding_date = {end}
parameters.beta = {{ prior = "lognormal", median = 0.5, log_sd = 0.5 }}
{streams}
{more}
[data]
{data}
"""
STREAMS = {
    "tests": 'quantity = "cases", distribution = "binomial"',
    **{
        name: f'quantity = "{name}", distribution = "poisson"'
        for name in ("deaths", "admissions", "beds")
    },
}


@pytest.fixture
def write_study(tmp_path):
    """Writes tables, by their names, and a study with this text as its `[data]` table."""

    def write(data, tables=None, *, ages=(0,), regions=("vale",), streams=("deaths",), **keys):
        for name, table in (tables or {}).items():
            text = table.to_csv(index=False) if isinstance(table, pd.DataFrame) else table
            (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        if "population" not in data:
            people = ", ".join(f"{age} = 10_000_000" for age in ages)
            data = f"population.people = {{ {people} }}\n{data}"
        keys = {"origin": "2019-12-01", "end": "2022-12-31", "more": ""} | keys
        lines = "\n".join(f"streams.{name} = {{ {STREAMS[name]} }}" for name in streams)
        text = STUDY.format(
            data=data, ages=list(ages), regions=list(regions), streams=lines, **keys
        )
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return tmp_path / "study.toml"

    return write


@pytest.fixture
def read_study_data(write_study):
    """The data of such a study, with their warnings."""

    def read(data, tables=None, *, folder=None, region=None, as_of=None, **keys):
        path = write_study(data, tables, **keys)
        study, day = read_study(path), as_of and pd.Timestamp(as_of).date()
        region = region or study.regions[0]
        return read_data(study, folder or path.parent, region, day or study.end, None, day)

    return read


@pytest.fixture
def read_source(read_study_data):
    """The data of a study whose one source, of deaths in the column `n`, has these keys too."""

    def read(table, keys="", **options):
        source = 'stream = "deaths"\nfile = "t.csv"\n' + 'count = "n"\n' * ("count =" not in keys)
        return read_study_data(f"[[data.sources]]\n{source}{keys}", {"t.csv": table}, **options)

    return read
