"""Fit a `Shear` to a log-density that has many curved ridges, from its gradient.

Points are drawn through the map so far, at first close to the mode and then ever further out. Each
round moves the coefficients, by Gauss-Newton, to bring the gradients nearer a standard normal's.
Every entry of every gradient is an equation, so a few hundred points fix many more coefficients.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int
from scipy import stats

from covjax.inference.marginal import marginal_mode
from covjax.inference.mode import Gradient, Mode, polish
from covjax.inference.score_matching import is_nearly_normal, unbent_map
from covjax.inference.shear import Shear
from covjax.inference.shear_misfits import Probes, Trial
from covjax.inference.shear_steps import improved
from covjax.inference.shear_terms import choose_terms, loosest_first, pacemakers
from covjax.inference.straightening import Straightening

_FIRST_RADIUS = 0.125
_MOST_ROUNDS, _MOST_STALLS, _ROUNDS_KEPT = 22, 3, 6
_MOST_EQUATIONS = 60_000
_CLOSE_ENOUGH = 0.5
_ASTRAY = 30.0
"""A point whose log-density is this far short counts for less."""


def fit_shear(
    gradient: Gradient, mode: Mode, seed: int, groups: Int[np.ndarray, "parameter"] | None = None
) -> tuple[Straightening, bool]:
    """The best map that was tried, and whether it leaves the density nearly normal.

    `groups` numbers each parameter's region from 1, with 0 for those that regions share.
    If no round reached the full radius, the map is linear, and its shear has no terms.
    """
    generator = np.random.default_rng(seed)
    groups = np.zeros(len(mode.position), int) if groups is None else groups
    mode, scales = _centre_and_scales(gradient, polish(gradient, mode), groups)
    size, spread = len(mode.position), np.linalg.norm(mode.scale, axis=1)
    unbent = unbent_map(mode.position, spread, mode.scale / spread[:, None])
    leading = np.flatnonzero(groups == 0).tolist() if groups.any() else scales
    order = loosest_first(mode.scale, leading)
    ordered = np.asarray(unbent.scale)[order]
    whitening = np.tril(np.linalg.inv(np.linalg.cholesky(ordered @ ordered.T)))
    places = np.argsort(order)[scales].tolist()
    terms = choose_terms(whitening, spread[order], max(groups.max(), 1), places)
    fitted = Trial.first(whitening, spread[order], terms)
    blocks = fitted.blocks(groups[order])

    count = int(np.clip(2 * size, 60, 100))
    equations = count * max(len(block.own) for block in blocks)
    kept = int(np.clip(_MOST_EQUATIONS // equations, 2, _ROUNDS_KEPT))
    best, least, stalls = (unbent._replace(shear=Shear.none(size)), False), np.inf, 0
    radius = _FIRST_RADIUS
    rounds: list[Probes] = []
    for left in reversed(range(_MOST_ROUNDS)):
        tried = fitted.as_straightening(unbent, order)
        coordinates = radius * generator.normal(size=(count, size))
        positions = np.asarray(tried.position(jnp.asarray(coordinates)))
        values, gradients = map(np.array, zip(*map(gradient, positions), strict=True))
        excess = values + tried.log_jacobians(coordinates) + (coordinates**2).sum(1) / 2
        finite = np.isfinite(excess) & np.isfinite(gradients).all(1)
        if finite.mean() < 0.5:
            break
        drops = np.minimum(excess[finite] - np.quantile(excess[finite], 0.9), 0)
        new = Probes(
            ((positions - mode.position) / spread)[finite][:, order],
            (gradients * spread)[finite][:, order],
            1 / np.hypot(1, drops / _ASTRAY),
            np.full(finite.sum(), radius),
        )
        misfits = np.linalg.norm(fitted.misfits(new)[1], axis=1) / np.sqrt(size)
        misfit = stats.gmean(misfits)
        if radius == 1:
            stalls = stalls + 1 if misfit > 0.95 * least else 0
            if misfit < least:
                best, least = (tried, is_nearly_normal(excess)), misfit
            if np.quantile(misfits, 0.9) < _CLOSE_ENOUGH or stalls == _MOST_STALLS:
                break
        if not left:
            break
        rounds.append(new)
        probes = Probes(*map(np.concatenate, zip(*rounds[-kept:], strict=True)))
        # A step costs more than a round's gradients, and a second gains little once they are wide.
        for _ in range(1 if radius == 1 else 2):
            fitted = improved(fitted, probes, blocks)
        radius = min(radius * (2 if misfit < 0.25 else 2**0.5 if misfit < 3 else 1) + 1e-9, 1)
    return jax.device_get(best[0]), best[1]


def _centre_and_scales(
    gradient: Gradient, mode: Mode, groups: Int[np.ndarray, "parameter"]
) -> tuple[Mode, list[int]]:
    """Where to centre the map, and the parameters that change the effects of the others."""
    if groups.all() or not groups.any():
        return mode, pacemakers(mode.scale)
    centre = marginal_mode(gradient, mode, groups)
    # A shared parameter that lies far from the joint mode does so because it scales others.
    moved = np.abs(centre.position - mode.position) / np.linalg.norm(centre.scale, axis=1)
    return centre, np.flatnonzero((groups == 0) & (moved > 2)).tolist()
