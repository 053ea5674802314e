"""The report: one HTML file that needs nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from covjax.analysis.totals import Result, Totals, national_totals, place_of, problem_of, runs_in
from covjax.data.output import replacing
from covjax.report import measure_figures as measures
from covjax.report import tables
from covjax.report.images import data_address
from covjax.report.sampler_figures import MOST_TRACES, plot_priors, plot_traces
from covjax.report.stream_figures import LEAST_TESTED, bands_of, observed_streams, plot_stream
from covjax.report.style import Figure
from covjax.report.tables import Table
from covjax.report.words import long_date, place_name, stream_label
from covjax.runs.convergence import Verdict
from covjax.runs.run import Run

_PRIORS_IN_A_FIGURE = 24


class Picture(NamedTuple):
    name: str
    description: str
    caption: str
    address: str


class Section(NamedTuple):
    title: str
    introduction: str
    pictures: list[Picture]
    tables: Sequence[Table] = ()
    folded_title: str = ""
    folded_pictures: Sequence[Picture] = ()
    folded_tables: Sequence[Table] = ()


def write_report(runs: Result | Sequence[Run], path: Path | str) -> Path:
    """Write the report of a run or, with their totals first, of a run for each region."""
    result = national_totals(runs) if isinstance(runs, Sequence) else runs
    problem = problem_of(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("covjax.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    regions = result.runs if isinstance(result, Totals) else ()
    page = environment.get_template("report.html").render(
        title=problem.study.title or problem.study.name,
        period=f"{long_date(problem.dates[0])} to {long_date(problem.dates[-1])}",
        assumptions=problem.assumptions,
        methods=", ".join(dict.fromkeys(run.label for run in runs_in(result))),
        notes=problem.study.report.notes,
        main=_part(result, whole=True),
        regions=[_part(run, whole=False) for run in regions],
        region_table=tables.region_table(regions) if regions else None,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)


def _part(result: Result, whole: bool) -> dict[str, Any]:
    """One place's results. Unless `whole`, the details are left to the region's own report."""
    run = result if isinstance(result, Run) else None
    sections = [_transmission(result), _severity(result, whole), _immunity(result, whole)]
    if run is not None:
        sections = [_fit(run, whole), *sections, *([_parameters(run)] if whole else [])]
    return {
        "place": place_name(place_of(result)),
        "verdict": run.verdict if run else _joint_verdict(runs_in(result)),
        "headlines": tables.headlines(result),
        "basic": tables.basic_table(result),
        "sections": sections,
        "provenance": tables.provenance(run) if run else [],
        "data_notes": run.problem.data.notes if run else (),
    }


def _joint_verdict(runs: Sequence[Run]) -> Verdict:
    failed = [place_name(run.problem.region) for run in runs if run.verdict.converged is False]
    if failed:
        headline = f"Not converged in {', '.join(failed)}: do not rely on these totals."
        return Verdict(False, headline, ("Each region's verdict is with its results, below.",))
    unjudged = [run for run in runs if run.verdict.converged is None]
    if not unjudged:
        return Verdict(True, "Converged in every region.")
    where = "every region" if len(unjudged) == len(runs) else f"{len(unjudged)} of the regions"
    return Verdict(None, f"In {where}, only the mode was found.", unjudged[0].verdict.reasons)


def _picture(name: str, figure: Figure, description: str, caption: str = "") -> Picture:
    return Picture(name, description, caption, data_address(figure))


def _fit(run: Run, whole: bool) -> Section:
    pictures, by_age = [], []
    for stream in observed_streams(run):
        label = stream_label(run.problem.study, stream)
        description = f"{label}: the data against the model"
        pictures.append(_picture(f"stream-{stream}", plot_stream(run, stream), description))
        summed, banded = (bands_of(run.estimates.predictive, stream, x) for x in (False, True))
        if whole and len(banded) > len(summed):
            figure = plot_stream(run, stream, by_age=True)
            by_age.append(_picture(f"stream-{stream}-by-age", figure, f"{description}, by age"))
    introduction = (
        "Each band is where the model expects an observation, with its noise. About 19 points in "
        "20 should fall inside; a long run of points on one side means that the model misses "
        "something. Tests and surveys are shown as the share who were positive, without "
        f"any odd days on which fewer than {LEAST_TESTED} were tested."
    )
    return Section("Fit", introduction, pictures, (), "The fit by age", by_age)


def _transmission(result: Result) -> Section:
    reproduction = _picture(
        "reproduction",
        measures.plot_reproduction(result),
        "The reproduction number over time",
        "Data lag infections, so R in the last week or two rests mostly on its prior.",
    )
    epidemic = _picture(
        "epidemic",
        measures.plot_epidemic(result),
        "Infections, admissions and deaths over time",
        "The model's own values, without the noise of observation.",
    )
    introduction = (
        "Effective R is how many people each infection leads to, given the immunity of the time: "
        "above 1, the epidemic grows. A variant is drawn while it causes at least 1% of infections."
    )
    return Section("Transmission", introduction, [reproduction, epidemic])


def _severity(result: Result, whole: bool) -> Section:
    basic = measures.plot_basic_severity(result)
    pictures = [
        _picture("severity", measures.plot_severity(result), "IHR, HFR and IFR over time"),
        _picture("basic-severity", basic, "R0 and basic severity by variant"),
    ]
    if whole and len(problem_of(result).study.ages) > 1:
        by_age = measures.plot_severity_by_age(result)
        pictures.append(_picture("severity-by-age", by_age, "IHR, HFR and IFR by age"))
    if isinstance(result, Run) and measures.has_occupancy(result):
        caption = "A point a day, marked by the variant that most new patients had."
        figure = measures.plot_occupancy(result)
        pictures.append(_picture("occupancy", figure, "HFR against ventilator occupancy", caption))
    introduction = (
        "Effective severity, over time and by age, is the risk to those infected or admitted that "
        "day, with the immunity that they had. Basic severity is the risk with none."
    )
    ratios = [tables.ratio_table(result)] if len(result.estimates.variants) > 1 else []
    return Section("Severity", introduction, pictures, ratios)


def _immunity(result: Result, whole: bool) -> Section:
    pictures = [_picture("immunity", measures.plot_immunity(result), "Immunity by its source")]
    if whole and len(problem_of(result).study.vaccination.classes) > 1:
        caption = "When most people are vaccinated, so are many patients, however good the vaccine."
        figure = measures.plot_vaccine_status(result)
        description = "Admissions and deaths by vaccine status"
        pictures.append(_picture("vaccine-status", figure, description, caption))
    introduction = (
        "Effective immunity counts each susceptible or recovered person by their protection "
        "against the variants then spreading, as a share of the population. It falls when a "
        "variant that escapes immunity takes over."
    )
    return Section("Immunity", introduction, pictures)


def _parameters(run: Run) -> Section:
    names = run.problem.parameter_names
    pictures: list[Picture] = []
    for start in range(0, len(names), _PRIORS_IN_A_FIGURE):
        figure = plot_priors(run, names[start : start + _PRIORS_IN_A_FIGURE])
        pictures.append(_picture(f"priors-{len(pictures) + 1}", figure, "Prior against posterior"))
    introduction = (
        "Each prior is drawn over its posterior's range, and scaled to the same height. Where the "
        "two have one shape, the data said little."
    )
    if run.method == "mode":
        introduction += " No chains were run, so there are no traces."
    else:
        caption = "Chains that have converged overlap, and do not drift."
        if len(names) > MOST_TRACES:
            caption += f" These {MOST_TRACES} parameters have the fewest effective draws."
        pictures.append(_picture("traces", plot_traces(run), "The chains' traces", caption))
    summary = [tables.parameter_table(run)]
    return Section("Parameters", introduction, pictures, (), "Every parameter", (), summary)
