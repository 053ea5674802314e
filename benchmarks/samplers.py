"""NUTS against AMGS on London's first wave of `realtime`."""

import datetime
from pathlib import Path

from common import SHARED, has_england, load_problem, options, report, yardstick

import covjax
from covjax.fitting.stages import amgs

BEFORE_SAMPLING = ("mode", "warm-up", "adaptation")


def describe(name: str, run: covjax.Run, against: covjax.Run | None = None) -> dict[str, object]:
    by_stage, summary = run.record["cpu_seconds_by_stage"], run.summary
    preparing = sum(by_stage.get(stage, 0) for stage in BEFORE_SAMPLING)
    seconds = preparing + by_stage.get("sampling", 0) + by_stage.get("block sampling", 0)
    spent = run.record["gradient_evaluations"]
    row = {
        "fit": name,
        "CPU seconds": seconds,
        "before sampling": preparing,
        "gradients before sampling": spent["mode"] + spent.get("warm-up", 0),
        "least ESS": summary["ess_bulk"].min(),
        "least ESS a second": summary["ess_bulk"].min() / seconds,
        "largest R-hat": f"{summary['r_hat'].max():.3f}",
        "acceptance": run.record.get("acceptance"),
    }
    if against is not None:
        shifts = (summary["mean"] - against.summary["mean"]) / against.summary["sd"]
        row["largest shift from NUTS, sd"] = shifts.abs().max()
    return row


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--runs", type=Path, help="keep the fits here, and reuse those present")
    arguments = parser.parse_args()
    tiny = arguments.tiny
    if has_england(tiny):
        study, where = "realtime", {"data": SHARED / "data", "region": "london"}
        until = datetime.date(2020, 6, 19)
    else:
        study, where, until = "example", {}, load_problem(True)[0].until
    if tiny:
        amgs.ADAPTING_BATCHES = 4

    def fit(name: str, until: datetime.date, method: str = "nuts", **more: object) -> covjax.Run:
        if arguments.runs:
            more |= {"out": arguments.runs / name, "resume": True}
        if tiny:
            more |= {"draws": 20, "workers": 0}
        return covjax.fit(covjax.load(study, until=until, **where), method, **more)

    nuts = fit("nuts", until)
    rows = [describe("NUTS", nuts), describe("AMGS", fit("amgs", until, "amgs"), nuts)]
    report(repr(nuts.problem), rows, arguments.json, yardstick=yardstick())


if __name__ == "__main__":
    main()
