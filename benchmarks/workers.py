"""The speed-up of two worker processes over one, on the example study with its programs cached."""

import time

import numpy as np
from common import load_problem, options, report

import covjax


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--draws", type=int, default=500)
    arguments = parser.parse_args()
    problem = load_problem(True)[0] if arguments.tiny else covjax.load("example")
    if not arguments.tiny:
        covjax.fit(problem, draws=1, workers=1, progress=False)
    rows, draws = [], []
    for workers in (1, 2):
        start = time.monotonic()
        run = covjax.fit(problem, draws=5 if arguments.tiny else arguments.draws, workers=workers)
        seconds = time.monotonic() - start
        speed_up = (rows[0]["seconds"] if rows else seconds) / seconds
        cpu = run.record["cpu_seconds"]
        rows.append(
            {"workers": workers, "seconds": seconds, "CPU seconds": cpu, "speed-up": speed_up}
        )
        draws.append(run.draws)
    report(repr(problem), rows, arguments.json, same_draws=np.array_equal(*draws))


if __name__ == "__main__":
    main()
