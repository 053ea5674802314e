"""What the benchmarks share: options, the problem, the yardstick, and printing a table."""

import argparse
import json
import os
import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

# One thread, as sircovid and a fit's workers have. XLA reads this when covjax's studies load.
os.environ.setdefault("PJRT_NPROC", "1")

import jax
import numpy as np

import covjax

# Found so, since `versions.py` also runs on earlier releases.
BUILT_IN = next(Path(covjax.__file__).parent.glob("stud*/builtin"))
SHARED = Path(os.environ.get("COVJAX_SHARED", Path(__file__).resolve().parents[2] / "shared"))

# sircovid 0.14.11 on London, the whole period, in yardsticks.
SIRCOVID_LOG_LIKELIHOOD = 2.31
SIRCOVID_PARTICLE = 3.55
SIRCOVID_EFFECTIVE_DRAW = 595


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--json", type=Path, help="also write the results to this file")
    parser.add_argument("--tiny", action="store_true", help="only see that the script works")
    return parser


def has_england(tiny: bool) -> bool:
    return not tiny and (SHARED / "reference").is_dir()


def load_problem(
    tiny: bool, until: str | None = None, region: str = "london"
) -> tuple[covjax.Problem, dict[str, float]]:
    """England's `severity` at the authors' values if it is there, else the example at its truth."""
    if has_england(tiny):
        problem = covjax.load("severity", data=SHARED / "data", region=region, until=until)
        values = SHARED / "reference" / "severity" / "parameters" / f"{region}.csv"
        return problem, covjax.read_parameters(values)
    problem = covjax.load("example")
    if tiny:
        problem = covjax.load("example", until=problem.dates[44].date())
    return problem, covjax.read_parameters(BUILT_IN / "example" / "truth.csv")


def cpu_seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The least CPU time of several calls, over all of this process's threads."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        jax.block_until_ready(work())
        times.append(time.process_time() - start)
    return min(times)


def yardstick() -> float:
    """The CPU seconds of a fixed NumPy task, by which times on different machines compare."""
    return cpu_seconds(
        lambda: np.random.default_rng(0).binomial(np.arange(4_000_000) % 1000, 0.1), repeats=3
    )


def report(title: str, rows: list[dict[str, Any]], path: Path | None, **facts: Any) -> None:
    """Print the rows as a table under the device and versions, and write them to `path`."""
    setting = _setting(facts)
    print(f"{title}\n" + ", ".join(f"{name} {_text(value)}" for name, value in setting.items()))
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = [columns, *([_text(row.get(column)) for column in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        print("  ".join(cell.ljust(n) for cell, n in zip(line, widths, strict=True)).rstrip())
    save(path, title, rows, **facts)


def save(path: Path | None, title: str, rows: list[dict[str, Any]], **facts: Any) -> None:
    if path is not None:
        record = {"title": title, **_setting(facts), "rows": rows}
        path.write_text(json.dumps(record, indent=1, default=_plain) + "\n", encoding="utf-8")


def _setting(facts: dict[str, Any]) -> dict[str, Any]:
    return {
        "device": f"{jax.devices()[0].device_kind} ({platform.machine()}, {os.cpu_count()} cores)",
        "XLA threads": os.environ["PJRT_NPROC"],
        "python": platform.python_version(),
        **{name: version(name) for name in ("covjax", "jax", "numpy", "blackjax")},
        **facts,
    }


def _plain(value: Any) -> float | str:
    return float(value) if hasattr(value, "__float__") else str(value)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "" if value is None else str(value)
