"""Time and memory to read observations: as many rows as England's seven regions, and ten times."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import cpu_seconds, options, report

from covjax.data.observations import read_observations

ENGLANDS_ROWS = 160_000


def measure(rows: int, path: Path) -> dict[str, float]:
    days = pd.date_range("2020-01-01", periods=800)
    streams = [f"stream{number}" for number in range(max(rows // 8_000, 1))]
    bands = [f"{low}-{low + 9}" for low in range(0, 100, 10)]
    cells = pd.MultiIndex.from_product([days, streams, bands], names=["date", "stream", "age"])
    pd.DataFrame({"count": np.random.default_rng(0).poisson(200, len(cells))}, cells).to_csv(path)
    seconds = cpu_seconds(lambda: len(read_observations(path, streams=streams)))
    tracemalloc.start()
    read_observations(path, streams=streams)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"rows": len(cells), "CPU seconds": seconds, "peak memory, MB": peak / 1e6}


def main() -> None:
    arguments = options(__doc__).parse_args()
    size = 800 if arguments.tiny else ENGLANDS_ROWS
    with tempfile.TemporaryDirectory() as scratch:
        rows = [measure(times * size, Path(scratch, "observations.csv")) for times in (1, 10)]
    report("Reading the long format", rows, arguments.json)


if __name__ == "__main__":
    main()
