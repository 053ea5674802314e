"""Smooth curves of a proportion by age, from beta-binomial counts (Birrell et al., 2024).

On the logit scale, a band's curve is an intercept, plus a level of its own, plus a second-order
random walk that all bands share, plus one of its own. The curves are integrated out by Laplace's
approximation, and the four other unknowns by importance sampling, as in INLA.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, optimize, sparse, special, stats

DAYS_BETWEEN_KNOTS = 7
# The paper's prior is on the precision of daily steps, whose variance grows as the cube of a gap.
_PRECISION_RATE = 5e-5 * DAYS_BETWEEN_KNOTS**3
_LEVEL_RATE = np.log(10)
_CORRELATION_VARIANCE = 2.5
_VAGUE = 1e-4
_CANDIDATES = 60


class Swabs(NamedTuple):
    day: Int[np.ndarray, "row"]
    """From 0."""
    band: Int[np.ndarray, "row"]
    positive: Float[np.ndarray, "row"]
    total: Float[np.ndarray, "row"]


class _Conditional(NamedTuple):
    """The knots' posterior, given the other unknowns."""

    mode: Float[np.ndarray, "knot"]
    root: Float[np.ndarray, "knot knot"]
    """The upper Cholesky factor of its precision."""
    log_evidence: float


def smooth(swabs: Swabs, draws: int, seed: int) -> Float[np.ndarray, "draw day band"]:
    """Posterior draws of the proportion, on every day to the last of the swabs."""
    model, generator = _Model(swabs), np.random.default_rng(seed)

    def cost(unknowns: np.ndarray) -> float:
        return -model.given(unknowns).log_evidence

    start = np.array([-8.0, 3.0, 5.0, -1.0][: 2 if model.bands == 1 else 4])
    steps = {"eps": 1e-4, "ftol": 1e-8}
    best = optimize.minimize(cost, start, bounds=[(-16, 14)] * len(start), options=steps).x
    proposal = stats.multivariate_t(best, np.linalg.inv(_curvature(cost, best)), 6, seed=generator)
    candidates = proposal.rvs(_CANDIDATES).clip(-18, 16)
    weights = special.softmax([-cost(one) - proposal.logpdf(one) for one in candidates])

    knots = []
    for unknowns, count in zip(candidates, generator.multinomial(draws, weights), strict=True):
        if count:
            mode, root, _ = model.given(unknowns)
            noise = generator.standard_normal((len(mode), count))
            knots.append(mode + linalg.solve_triangular(root, noise).T)
    by_knot = generator.permutation(np.vstack(knots)).reshape(draws, model.knots, model.bands)
    return special.expit(_between_knots(np.arange(swabs.day.max() + 1), model.knots) @ by_knot)


def _between_knots(days: np.ndarray, knots: int) -> Float[np.ndarray, "day knot"]:
    return np.maximum(1 - np.abs(days[:, None] / DAYS_BETWEEN_KNOTS - np.arange(knots)), 0)


def _curvature(
    cost: Callable[[np.ndarray], float], at: np.ndarray, step: float = 0.3
) -> np.ndarray:
    """By wide differences, which suit a proposal better than the curvature at one point."""
    moves, centre = step * np.eye(len(at)), cost(at)
    along = [(cost(at + move) + cost(at - move) - 2 * centre) / step**2 for move in moves]
    return np.diag(np.maximum(along, 0.2))


class _Model:
    def __init__(self, swabs: Swabs) -> None:
        self.swabs, self.bands = swabs, int(swabs.band.max()) + 1
        self.knots = knots = max(-(-int(swabs.day.max()) // DAYS_BETWEEN_KNOTS) + 1, 3)
        weights = (
            _between_knots(swabs.day, knots)[:, :, None] * np.eye(self.bands)[swabs.band, None]
        )
        self.design = sparse.csr_array(weights.reshape(len(weights), -1))
        bends = np.diff(np.eye(knots), 2, axis=0)
        rough, mean = bends.T @ bends, np.full((self.bands, self.bands), 1 / self.bands)
        apart, level = np.eye(self.bands) - mean, np.full((knots, knots), knots**-2.0)
        # The penalties of the shared walk, the bands' own walks and their levels, with their ranks.
        self.penalties = [
            np.kron(rough, mean / self.bands),
            np.kron(rough, apart),
            np.kron(level, apart),
        ]
        self.ranks = np.array([knots - 2, (knots - 2) * (self.bands - 1), self.bands - 1])
        self.centre = special.logit((swabs.positive.sum() + 0.5) / (swabs.total.sum() + 1))
        self._last = np.full(knots * self.bands, self.centre)

    def given(self, unknowns: np.ndarray) -> _Conditional:
        """They are the correlation's logit, the walks' log precisions, and the levels' log sd."""
        correlation, walks, level_sd = unknowns[0], unknowns[1:3], unknowns[3:]
        logs = np.append(walks, -2 * level_sd)
        prior = _VAGUE * np.eye(len(self._last))
        for log, penalty in zip(logs, self.penalties, strict=False):
            prior += np.exp(log) * penalty

        def log_density(knots: np.ndarray) -> float:
            apart = knots - self.centre
            return self._likelihood(knots, correlation)[0] - apart @ prior @ apart / 2

        knots, value = self._last, log_density(self._last)
        for _ in range(100):
            _, slopes, curvatures = self._likelihood(knots, correlation)
            information = (self.design.T * curvatures) @ self.design
            root = linalg.cholesky(prior + information.toarray(), check_finite=False)
            gradient = self.design.T @ slopes - prior @ (knots - self.centre)
            step = linalg.cho_solve((root, False), gradient, check_finite=False)
            if gradient @ step < 1e-12:
                break
            while not (gained := log_density(knots + step)) >= value - 1e-7:
                step /= 2
            knots, value = knots + step, gained
        self._last = knots
        value += self.ranks[: len(logs)] @ logs / 2 - np.log(np.diag(root)).sum()
        value += (walks - _PRECISION_RATE * np.exp(walks)).sum()
        value += (level_sd - _LEVEL_RATE * np.exp(level_sd)).sum()
        return _Conditional(knots, root, value - correlation**2 / (2 * _CORRELATION_VARIANCE))

    def _likelihood(
        self, knots: np.ndarray, correlation: float
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Its logarithm, and each row's slope and curvature (kept positive) in its logit."""
        _, _, positive, total = self.swabs
        share, size = special.expit((self.design @ knots).clip(-30, 30)), np.exp(-correlation)
        a, b, rate = share * size, (1 - share) * size, share * (1 - share) * size
        after_a, after_b = a + positive, b + total - positive
        first, second = (
            special.polygamma(n, after_a)
            - special.polygamma(n, a)
            + sign * (special.polygamma(n, after_b) - special.polygamma(n, b))
            for n, sign in ((0, -1), (1, 1))
        )
        curvatures = -(rate**2) * second - rate * (1 - 2 * share) * first
        value = (special.betaln(after_a, after_b) - special.betaln(a, b)).sum()
        return float(value), rate * first, np.maximum(curvatures, 0)
