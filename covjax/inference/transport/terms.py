"""Which terms a `Shear` needs, and how large each is likely to be, from the mode's curvature."""

from collections.abc import Collection
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from covjax.inference.mode.climbing import Matrix, Position
from covjax.inference.transport.shear import DEGREE, MOST_TERMS

_TERMS_FOR_EACH_PARAMETER = 36
# Products of each degree are taken among this many of the parameters that matter most.
_FACTORS_BY_DEGREE = {2: 48, 3: 10, 4: 4}
_FALL_WITH_DEGREE, _FALL_WITH_MIXING = 0.6, 0.3
_WIDEST = 0.7
_MANY, _STANDS_OUT = 4.0, 1.5


class Terms(NamedTuple):
    """Parameters are numbered by their place in the shear's order."""

    shifted: Int[np.ndarray, "term"]
    factors: Int[np.ndarray, "term degree"]
    typical: Float[np.ndarray, "term"]
    """The size to expect of a coefficient, in the shifted parameter's conditional sd."""


NO_TERMS = Terms(np.zeros(0, int), np.zeros((0, DEGREE), int), np.zeros(0))


def loosest_first(scale: Matrix, leading: Collection[int] = ()) -> Int[np.ndarray, "parameter"]:
    """Last comes the parameter that all the others bind most tightly, and so on without it.

    The `leading` ones come before the rest. Given those that regions share, each region stands
    alone, and needs no terms in another's.
    """
    precision, left, order = np.linalg.inv(scale @ scale.T), list(range(len(scale))), []
    while left:
        bound = max(left, key=lambda one: (one not in leading, precision[one, one]))
        left.remove(bound)
        precision -= np.outer(precision[bound], precision[bound]) / precision[bound, bound]
        order.append(bound)
    return np.array(order[::-1])


def pacemakers(scale: Matrix) -> list[int]:
    """If many parameters move together, as with an epidemic's size, the loosest that tells how.

    It should lead. Otherwise those before it stand for it, and polynomials need all their pairs.
    """
    standard = scale / np.linalg.norm(scale, axis=1, keepdims=True)
    correlations = standard @ standard.T
    *others, largest = np.linalg.eigvalsh(correlations)
    if largest < max(_MANY, _STANDS_OUT * max(others, default=0)):
        return []
    ties = (correlations**2).sum(1)
    return [next(int(one) for one in loosest_first(scale) if ties[one] > ties.max() / _STANDS_OUT)]


def choose_terms(
    whitening: Matrix, spread: Position, most: int = 1_800, scales: Collection[int] = ()
) -> Terms:
    """`whitening` is lower triangular, and takes values in units of `spread` to standard normals.

    An effect is taken to bend over about one unit of its unconstrained parameter. So a term is
    large where its factors both matter, and are loose. But `scales` change others' effects,
    so they are taken to matter most, even with no effect at the mode.
    """
    size, spread = len(spread), np.minimum(spread, _WIDEST)
    candidates = [NO_TERMS]
    for shifted in range(1, size):
        effects = np.abs(whitening[shifted, :shifted])
        related = effects > 1e-3 * effects.max()
        effects[[scale for scale in scales if scale < shifted]] = effects.max()
        effects += 0.03 * related * np.sqrt((effects**2).mean()) + 1e-9
        factors = _products(np.argsort(-effects * spread[:shifted]), size)
        used = factors < size
        slopes = np.append(np.log(effects / spread[:shifted]), np.zeros(size + 1 - shifted))
        typical = np.exp(slopes[factors].sum(1) / used.sum(1))
        typical *= np.append(spread, 1)[factors].prod(1) * _taylor_weights(factors, used)
        best = np.argsort(-typical * _spans(factors, size))[:MOST_TERMS]
        candidates.append(Terms(np.full(len(best), shifted), factors[best], typical[best]))
    # By size alone, the few most tightly bound parameters would take every place.
    sizes = [one.typical * _spans(one.factors, size) for one in candidates]
    claims = [own**0.7 / (np.arange(len(own)) + 5) for own in sizes]
    most = min(_TERMS_FOR_EACH_PARAMETER * size, most)
    kept = np.sort(np.argsort(-np.concatenate(claims))[:most])
    return Terms(*(np.concatenate(parts)[kept] for parts in zip(*candidates, strict=True)))


def _products(by_weight: np.ndarray, one: int) -> Int[np.ndarray, "term degree"]:
    found = {
        (*sorted(product), *[one] * (DEGREE - degree))
        for degree, count in _FACTORS_BY_DEGREE.items()
        for product in (
            *combinations_with_replacement(by_weight[:count].tolist(), degree),
            *([factor] * degree for factor in by_weight.tolist()),
        )
    }
    return np.array(sorted(found))


def _taylor_weights(factors: np.ndarray, used: np.ndarray) -> Float[np.ndarray, "term"]:
    copies = _copies(factors)
    distinct = (used & (copies == 1)).sum(1)
    falls = _FALL_WITH_DEGREE ** (used.sum(1) - 1) * _FALL_WITH_MIXING ** (distinct - 1)
    return falls / np.where(used, copies, 1).prod(1)


def _spans(factors: np.ndarray, one: int) -> Float[np.ndarray, "term"]:
    """The sd of each product of standard normals, less what lower degrees can explain."""
    return np.sqrt(np.where(factors < one, _copies(factors), 1).prod(1))


def _copies(factors: np.ndarray) -> Int[np.ndarray, "term degree"]:
    """Each factor's copies so far. Their product is that of the factorials of its powers."""
    return np.tril(factors[:, :, None] == factors[:, None]).sum(2)
