"""The time of a binomial draw: the fast sampler, `jax.random.binomial` and NumPy."""

from functools import partial

import jax
import numpy as np
from common import cpu_seconds, options, report
from scipy import stats

from covjax.transitions.moves import random_moves

CELLS = 8192
CASES = [(20, 0.001), (10, 0.2), (7, 0.45), (1000, 0.1), (60_000_000, 0.0001)]


@jax.jit(static_argnames=("sampler", "calls"))
def draw(key, n, p, sampler, calls):
    keys = jax.random.split(key, calls)
    return jax.lax.map(lambda key: random_moves(key, sampler).binomial(n, p), keys)


def distance(counts, n, p):
    """The total variation distance from the binomial, which includes the sample's own noise."""
    shares = np.bincount(np.ravel(counts).astype(int)) / np.size(counts)
    return float(np.maximum(shares - stats.binom.pmf(np.arange(len(shares)), n, p), 0).sum())


def main() -> None:
    arguments = options(__doc__).parse_args()
    jax.config.update("jax_enable_x64", True)
    calls = 2 if arguments.tiny else 128
    rows = []
    for n, p in CASES:
        sizes, chances = np.full(CELLS, float(n)), np.full(CELLS, p)
        on_device = partial(draw, jax.random.key(0), sizes, chances, calls=calls)
        samplers = {
            "fast": partial(on_device, "fast"),
            "jax": partial(on_device, "exact"),
            "numpy": partial(np.random.default_rng(0).binomial, n, chances, (calls, CELLS)),
        }
        distances = {name: distance(work(), n, p) for name, work in samplers.items()}
        row = {"n": n, "p": p}
        for name, work in samplers.items():
            row[f"{name} ns"] = cpu_seconds(work, repeats=2) / (calls * CELLS) * 1e9
        rows.append(row | {f"{name} distance": distances[name] for name in ("fast", "numpy")})
    report("CPU time of a binomial draw", rows, arguments.json, draws=calls * CELLS)


if __name__ == "__main__":
    main()
