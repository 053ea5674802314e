"""A warp and a shear while they are being fitted: how far they leave gradients from a normal's.

Parameters are in the shear's order, and in units of their spread.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg

from covjax.inference.mode.climbing import Matrix, Position
from covjax.inference.transport.maps import Straightening
from covjax.inference.transport.shear import DEGREE, MOST_TERMS, Shear
from covjax.inference.transport.terms import Terms
from covjax.inference.transport.warp import warp

Points = Float[np.ndarray, "point parameter"]
Unknowns = Float[np.ndarray, "unknown"]
"""The terms' coefficients, and then the changes to the powers."""

REACH = 7.0
# In unconstrained units. Opposite powers all but cancel, and equal ones could never part.
_FIRST_POWERS, _TYPICAL_POWER = np.array([[0.3], [-0.3]]), 0.4
_MOST_POWER = 0.5
"""For each sd. More would put the warp's turn, which no polynomial follows, in the bulk."""
_NUDGE = 1e-5


class Probes(NamedTuple):
    positions: Points
    gradients: Points
    trust: Float[np.ndarray, "point"]
    radius: Float[np.ndarray, "point"]


class Block(NamedTuple):
    """Coordinates whose misfits depend on only some of the coordinates and unknowns."""

    own: Int[np.ndarray, "own"]
    coordinates: Int[np.ndarray, "used"]
    terms: Int[np.ndarray, "term"]
    unknowns: Int[np.ndarray, "unknown"]
    is_shared: bool


class Trial(NamedTuple):
    """whitening @ warped − the polynomials in warped = centre + scale @ coordinates."""

    whitening: Matrix
    spread: Position
    terms: Terms
    unknowns: Unknowns
    centre: Position
    scale: Matrix

    @classmethod
    def first(cls, whitening: Matrix, spread: Position, terms: Terms) -> "Trial":
        size = len(spread)
        unknowns = np.zeros(len(terms.typical) + len(_FIRST_POWERS) * size)
        return cls(whitening, spread, terms, unknowns, np.zeros(size), np.eye(size))

    @property
    def typical(self) -> Unknowns:
        powers = _TYPICAL_POWER * np.minimum(self.spread, 1)
        return np.concatenate([self.terms.typical, *[powers] * len(_FIRST_POWERS)])

    @property
    def coefficients(self) -> Float[np.ndarray, "term"]:
        return self.unknowns[: len(self.terms.typical)]

    @property
    def powers(self) -> Float[np.ndarray, "side parameter"]:
        return self._powers(0)

    def _powers(self, nudge: np.ndarray | float) -> Float[np.ndarray, "side parameter"]:
        changes = self.unknowns[len(self.terms.typical) :].reshape(len(_FIRST_POWERS), -1)
        powers = np.clip(_FIRST_POWERS * np.minimum(self.spread, 1) + changes + nudge, -1, 1)
        both = powers.sum(0)
        return powers - (both - both.clip(-_MOST_POWER, _MOST_POWER)) / 2

    def blocks(self, groups: Int[np.ndarray, "parameter"]) -> list[Block]:
        """One for each group. Given group 0, the others are independent."""
        owners = np.concatenate([groups[self.terms.shifted], *[groups] * len(_FIRST_POWERS)])

        def block(group: int) -> Block:
            used, unknowns = (np.flatnonzero(np.isin(x, (0, group))) for x in (groups, owners))
            terms = unknowns[unknowns < len(self.coefficients)]
            return Block(np.flatnonzero(groups == group), used, terms, unknowns, group == 0)

        return [block(group) for group in np.unique(groups)]

    def misfits(
        self, probes: Probes, blocks: Sequence[Block] = ()
    ) -> tuple[Points, Points, list[Float[np.ndarray, "point own unknown"]]]:
        """Coordinates, their gradients' excess over a normal's, and its slopes in each block."""
        (shifted, factors, _), size, coefficients = self.terms, len(self.centre), self.coefficients
        by_shifted, inverse = (shifted * (size + 1) + factors.T).ravel(), np.linalg.inv(self.scale)
        warped = _warped(self.powers, probes)
        nudged = [self._powers(_NUDGE * side[:, None]) for side in np.eye(len(_FIRST_POWERS))]
        moves = [(_warped(powers, probes) - warped) / _NUDGE for powers in nudged if blocks]
        coordinates, gradients = np.empty((2, *probes.positions.shape))
        slopes = [np.empty((len(coordinates), len(b.own), len(b.unknowns))) for b in blocks]
        for row, (position, gradient) in enumerate(zip(*warped, strict=True)):
            a, b, c, d = values = np.append(position.clip(-REACH, REACH), 1)[factors.T]
            partials = np.array([b * c * d, a * c * d, a * b * d, a * b * c])
            products = partials[0] * a
            partials *= np.abs(values) < REACH
            bending = np.bincount(by_shifted, (partials * coefficients).ravel(), size * (size + 1))
            jacobian = self.whitening - bending.reshape(size, -1)[:, :size]
            shifts = np.bincount(shifted, products * coefficients, size)
            coordinates[row] = inverse @ (self.whitening @ position - shifts - self.centre)
            pulled = linalg.solve_triangular(jacobian.T, gradient, check_finite=False)
            gradients[row] = pulled @ self.scale
            if not blocks:
                continue
            back = linalg.solve_triangular(jacobian, self.scale, lower=True, check_finite=False)
            # The polynomials' second derivatives add little to these, and are left out.
            by_power = [inverse @ jacobian * move[0, row] + back.T * move[1, row] for move in moves]
            back, rises = np.pad(back, ((0, 1), (0, 0))), partials * pulled[shifted]
            for (own, used, terms, *_), found in zip(blocks, slopes, strict=True):
                bent = np.einsum("tdo,dt->ot", back[:, own][factors[terms]], rises[:, terms])
                by_term = bent - inverse[own][:, shifted[terms]] * products[terms]
                found[row] = np.hstack([by_term, *(side[own][:, used] for side in by_power)])
        return coordinates, gradients + coordinates, slopes

    def as_straightening(self, origin: Position, order: np.ndarray) -> Straightening:
        (shifted, factors, _), size, places = self.terms, len(order), np.argsort(order)
        all_factors = np.full((size, MOST_TERMS, DEGREE), size)
        coefficients = np.zeros((size, MOST_TERMS))
        diagonal = np.diag(self.whitening)
        slots = order[shifted], np.arange(len(shifted)) - np.searchsorted(shifted, shifted)
        all_factors[slots] = np.append(order, size)[factors]
        coefficients[slots] = self.coefficients / diagonal[shifted]
        links = np.tril(self.whitening / diagonal[:, None], -1)[np.ix_(places, places)]
        colouring = np.linalg.inv(self.whitening)[places]
        parts = order, links, all_factors, coefficients, self.powers[:, places], np.array(REACH)
        arrays: Any = origin, self.spread[places], colouring @ self.centre, colouring @ self.scale
        return Straightening._make([*arrays, Shear._make(parts), None])


def _warped(powers: np.ndarray, probes: Probes) -> Float[np.ndarray, "2 point parameter"]:
    """The positions, and the gradients of the density over them."""
    positions, slopes, curving = warp(powers, probes.positions)
    return np.array([positions, (probes.gradients - curving) / slopes])
