"""How a compartments model's gradient grows, to compile and to run, with its size and its days."""

import datetime
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import tomli_w
from common import cpu_seconds, options, report, yardstick

import covjax
from covjax.problem.density import log_posterior_and_gradient

ORIGIN = datetime.date(2020, 1, 1)


def study(classes: int, bands: int, days: int) -> dict:
    """Five compartments in each of several vaccine classes, which people pass through in turn."""
    compartments, flows = {}, {}
    for k in range(classes):
        well, exposed, ill, ward, immune = names = [f"{letter}{k}" for letter in "SEIHR"]
        compartments |= {name: {} for name in names}
        force = {"like": "infected0", "susceptibility": "protection"}
        if k == 0:
            force = {"r0": "R0", "by": {f"I{one}": 1 for one in range(classes)}, "outside": 1e-7}
        outcomes = {ward: "severe", immune: "rest"}
        flows |= {
            f"infected{k}": {"from": well, "to": exposed, **force},
            f"onsets{k}": {"from": exposed, "to": ill, "days": 3, "stages": 2},
            f"endings{k}": {"from": ill, "to": outcomes, "days": "illness"},
            f"discharges{k}": {"from": ward, "to": immune, "days": 8},
            f"waning{k}": {"from": immune, "to": well, "days": 200},
        }
        if k:
            flows[f"jabs{k}"] = {"from": f"S{k - 1}", "to": well, "days": 100}
    return {
        **{"format_version": 1, "name": "size", "model": "compartments", "regions": ["here"]},
        **{"origin": ORIGIN, "end": ORIGIN + datetime.timedelta(days)},
        "ages": [5 * band for band in range(bands)],
        "data": {"population": "population.csv"},
        "compartments": compartments | {"S0": {"start": "rest"}, "I0": {"start": 100}},
        "flows": flows,
        "sums": {"beds": [f"H{k}" for k in range(classes)]},
        "streams": {"beds": {"quantity": "beds", "dispersion": "noise"}},
        "parameters": {
            "*": {"prior": "beta", "a": 2, "b": 5},
            **dict.fromkeys(("R0", "illness"), {"prior": "gamma", "shape": 9, "scale": 0.3}),  # noqa: RUF024
        },
    }


def measure(classes: int, bands: int, days: int) -> dict:
    with tempfile.TemporaryDirectory() as name:
        folder, table = Path(name), study(classes, bands, days)
        (folder / "study.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
        people = pd.DataFrame({"age": table["ages"], "population": 100_000})
        people.to_csv(folder / "population.csv", index=False)
        rows = pd.DataFrame({"date": pd.date_range(ORIGIN, periods=days + 1)[1:], "beds": 100})
        problem = covjax.load(folder, observations=rows)
    position = jax.device_put(np.zeros(len(problem.parameter_names)))
    gradient = partial(log_posterior_and_gradient, problem.bound, position)
    first, later = cpu_seconds(gradient), cpu_seconds(gradient, repeats=5)
    assert np.isfinite(gradient()[1]).all()
    return {
        **{key: len(table[key]) for key in ("compartments", "flows", "ages")},
        "days": days,
        "compile s": first - later,
        "gradient ms": 1000 * later,
        "µs a day": 1e6 * later / days,
    }


def main() -> None:
    arguments = options(__doc__).parse_args()
    jax.config.update("jax_enable_compilation_cache", False)
    sizes = [(1, 1, 200), (1, 17, 200), (8, 17, 200), (8, 17, 2000)]
    # The first, small model also pays for the imports and trials that come before any compiling.
    rows = [measure(*size) for size in [(1, 2, 10), *([] if arguments.tiny else sizes)]]
    unit = yardstick()
    rows = [row | {"compile yardsticks": row["compile s"] / unit} for row in rows[1:] or rows]
    report("The gradient of a compartments model", rows, arguments.json, yardstick=unit)


if __name__ == "__main__":
    main()
