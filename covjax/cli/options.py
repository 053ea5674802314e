"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ALL = "all"

StudyName = Annotated[
    str, Argument(metavar="STUDY", help="A built-in study's name, or a study file.")
]
Data = Annotated[
    Path | None, Option(metavar="DIR", help="The folder that the study's file names start from.")
]
Region = Annotated[str | None, Option(metavar="NAME", help="One of the study's regions, or all.")]
Assumptions = Annotated[str, Option(metavar="NAME", help="One of the study's assumption sets.")]
Until = Annotated[
    str | None, Option(metavar="DATE", help="Use nothing dated later, as in 2020-09-16.")
]
AsOf = Annotated[
    str | None, Option(metavar="DATE", help="Use only what had been published by this day.")
]
Observations = Annotated[
    Path | None, Option(metavar="FILE", help="Observations to use in place of the study's.")
]
Seed = Annotated[
    int, Option(metavar="N", min=0, max=2**32 - 1, help="The same seed gives the same result.")
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write: new, or empty.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace this command's earlier output in --out.")
]
WeeksEnd = Annotated[
    str | None,
    Option(metavar="WEEKDAY", help="Give weekly totals, for weeks that end on this day."),
]
Scenarios = Annotated[
    Path | None, Option(metavar="FILE", help="A file of scenarios, in TOML or JSON.")
]
