"""Fit `household` to data simulated from its published values, and see whether they come back."""

import pandas as pd
from common import SHARED, has_england, load_problem, options, report

import covjax


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--method", default="mode", choices=["mode", "nuts"])
    parser.add_argument("--until", help="the last day of the data")
    arguments = parser.parse_args()
    if has_england(arguments.tiny):
        study, where = "household", {"data": SHARED / "data", "region": "london"}
        blank = covjax.load(study, until=arguments.until, **where)
        truth = blank.published_parameters()
    else:
        study, where, (blank, truth) = "example", {}, load_problem(arguments.tiny)
    observations = covjax.simulate_observations(blank, truth, seed=0, noise=None)
    problem = covjax.load(study, until=blank.until, observations=observations, **where)
    run = covjax.fit(problem, arguments.method, workers=0 if arguments.method == "mode" else None)
    table = run.summary[["median", "lower", "upper"]].assign(truth=pd.Series(truth))
    inside = table["truth"].between(table["lower"], table["upper"])
    rows = table.assign(inside=inside).reset_index().to_dict("records")
    facts = {"inside": f"{inside.sum()} of {len(inside)}", "verdict": str(run.verdict)}
    report(repr(run), rows, arguments.json, **facts)


if __name__ == "__main__":
    main()
