"""How well particle MCMC mixes: acceptance and effective draws for its CPU time."""

from pathlib import Path

from common import has_england, load_problem, options, report, yardstick

import covjax


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--until", default="2020-09-16", help="the last day of England's data")
    parser.add_argument(
        "--draws", type=int, help="steps kept in each chain, if not enough to converge"
    )
    parser.add_argument("--run", type=Path, help="measure this finished run instead of fitting")
    parser.add_argument("--particles", type=int)
    parser.add_argument("--noise", default="infections", choices=["infections", "all"])
    arguments = parser.parse_args()
    tiny = arguments.tiny
    if arguments.run:
        run = covjax.open_run(arguments.run)
    else:
        problem, _ = load_problem(tiny, arguments.until if has_england(tiny) else None)
        sizes = {"draws": arguments.draws, "particles": arguments.particles}
        if tiny:
            sizes = {"draws": 5, "particles": 8, "nuts_draws": 20, "workers": 0}
        run = covjax.fit(problem, "pmcmc", noise=arguments.noise, **sizes)
    record, by_stage = run.record, run.record["cpu_seconds_by_stage"]
    row = {
        "converged": run.verdict.converged,
        "steps": record["draws"],
        "sd of estimate": record["log_likelihood_sd"],
        "acceptance": record["acceptance"],
        "median ESS": run.summary["ess_bulk"].median(),
        "least ESS": run.summary["ess_bulk"].min(),
        "CPU minutes": record["cpu_seconds"] / 60,
        "of which after NUTS": sum(v for k, v in by_stage.items() if "particle" in k) / 60,
    }
    title = f"Particle MCMC, {record['particles']} particles, noise={run.noise}: {run.problem!r}"
    report(title, [row], arguments.json, yardstick=yardstick())


if __name__ == "__main__":
    main()
