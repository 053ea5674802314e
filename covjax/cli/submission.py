"""The part of `covjax forecast` that is for a hub."""

import re
from collections.abc import Sequence
from pathlib import Path

from covjax.analysis.forecasts.forecast import Forecast
from covjax.analysis.forecasts.hub_submission import Request, submission
from covjax.cli.console import say, show_warnings
from covjax.data.output import write_csv
from covjax.data.remarks import counted
from covjax.errors import InputError
from covjax.findings import merged

_MODEL_ID = re.compile(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+")


def check_options(hub: Path | None, reference_date: str | None, **others: object) -> None:
    if (hub is None) != (reference_date is None):
        raise InputError("--hub and --reference-date go together")
    for name, value in others.items():
        if hub is None and value is not None:
            raise InputError(f"--{name.replace('_', '-')} is for a submission, which needs --hub")


def file_name(asked: Request, model_id: str | None, study: str) -> str:
    name = model_id or "covjax-" + re.sub(r"[^A-Za-z0-9]", "_", study)
    if not _MODEL_ID.fullmatch(name):
        raise InputError(f"--model-id: {name!r} must be TEAM-MODEL, each of letters, digits and _")
    return f"{asked.reference_date}-{name}.csv"


def write_submission(
    forecasts: Sequence[Forecast], asked: Request, path: Path, shown: Path, alone: bool
) -> None:
    """If it is the command's only output, the forecasts' warnings come with it."""
    table = submission(forecasts, asked)
    write_csv(table, path)
    if alone:
        show_warnings(merged({one.run.problem.region: one.warnings for one in forecasts}))
    horizons, until = sorted(table["horizon"].unique()), forecasts[0].run.problem.until
    say(
        f"\n{asked.stream} as {asked.task.target!r}, from data to {until}: "
        f"{counted(len(forecasts), 'location')}, horizons {', '.join(map(str, horizons))}."
    )
    say(f"Submission: {shown}")
