"""Against a model whose marginal is exact: common and own steps, scaled, and seen with noise."""

import numpy as np
import pytest
from scipy import optimize, stats

from covjax.inference.latent import drawing, outer
from covjax.inference.latent.regression import Normal, Point, Regression
from covjax.store.arrays import pack, unpack

REGIONS, STEPS, NOISE = 3, 30, 0.05
GENERATOR = np.random.default_rng(0)
SEEN = 0.2 * GENERATOR.normal(size=(REGIONS, STEPS)) + 0.1 * GENERATOR.normal(size=STEPS)
# The common steps' log sd, those steps, and then each region's log sd and steps.
BLOCKS = np.arange((REGIONS + 1) * (STEPS + 1)).reshape(REGIONS + 1, -1)
MEMBERS = np.hstack([np.tile(BLOCKS[0], (REGIONS, 1)), BLOCKS[1:]])
OUTER = np.isin(np.arange(BLOCKS.size), BLOCKS[:, 0])
CENTRE = np.where(OUTER, -1.0, 0)


def links(positions):
    scaled = np.exp(positions[BLOCKS[:, :1]]) * positions[BLOCKS[:, 1:]]
    return scaled[0] + scaled[1:]


def at(position):
    gaps, prior = SEEN - links(position), CENTRE - position
    fit, weights = -((gaps / NOISE) ** 2).sum() / 2, np.full(gaps.shape, NOISE**-2)
    rows = links(position), gaps * weights, weights, gaps
    return Point(position, fit - prior @ prior / 2, fit, *rows, prior, np.ones(len(prior)))


def jacobian(position):
    blocks = [np.exp(x[0]) * np.column_stack([x[1:], np.eye(STEPS)]) for x in position[BLOCKS]]
    return np.array([np.hstack([blocks[0], own]) for own in blocks[1:]])


MODEL = Regression(MEMBERS, OUTER, at, jacobian, links)


def exact_marginal(log_sds):
    common, *own = np.exp(2 * log_sds)
    seen = stats.multivariate_normal(cov=common + np.diag(np.add(own, NOISE**2))).logpdf(SEEN.T)
    return seen.sum() - ((log_sds + 1) ** 2).sum() / 2


@pytest.fixture(scope="module")
def found():
    """It passes through a checkpoint after every round."""
    state = outer.init(MODEL, CENTRE)
    while not state.finished:
        state = unpack(pack(state=outer.step(MODEL, state)), "state", outer.Search)
    return state


def test_the_blocks_give_the_whole_covariance():
    point = at(np.random.default_rng(1).normal(size=len(OUTER)))
    whole = np.zeros((REGIONS, STEPS, len(OUTER)))
    for region, own in enumerate(MEMBERS):
        whole[region][:, own] = jacobian(point.position)[region]
    whole = whole.reshape(-1, len(OUTER)) * ~OUTER
    exact = np.linalg.inv(whole.T @ whole / NOISE**2 + np.eye(len(OUTER))) - np.diag(OUTER)
    normal = Normal(MODEL, jacobian(point.position), point.weights, point.precision)
    root = normal.spread(np.eye(len(OUTER)))
    np.testing.assert_allclose(root @ root.T, exact, atol=1e-8)
    np.testing.assert_allclose(normal.solve(np.eye(len(OUTER))), exact, atol=1e-8)
    leverage = normal.variances(normal.jacobian).ravel()
    np.testing.assert_allclose(leverage, np.diag(whole @ exact @ whole.T), rtol=1e-6)


def test_scales_are_put_where_their_marginal_peaks(found):
    peak = optimize.minimize(lambda x: -exact_marginal(x), CENTRE[OUTER]).x
    nudges = 0.01 * np.eye(len(peak))

    def slope(x):
        return [(exact_marginal(x + h) - exact_marginal(x - h)) / 0.02 for h in nudges]

    curvature = [np.subtract(slope(peak - h), slope(peak + h)) / 0.02 for h in nudges]
    sds = np.sqrt(np.diag(np.linalg.inv(curvature)))
    joint = optimize.minimize(lambda x: -at(x).value, found.position).x[OUTER]
    assert found.settled
    assert (np.abs(joint - peak) / sds).max() > 5
    assert (np.abs(found.position[OUTER] - peak) / sds).max() < 0.3
    np.testing.assert_allclose(np.linalg.norm(found.root, axis=1), sds, rtol=0.2)


def test_draws_stay_on_the_ridge_that_straight_ones_leave(found):
    standard = np.random.default_rng(2).normal(size=(400, len(OUTER)))
    positions, reached = drawing.draw(MODEL, found, standard)
    straight = found.position[:, None] + outer.scale(MODEL, found) @ standard.T
    bent, plain = (links(x).std(2).mean() for x in (positions.T, straight))
    assert (reached == 1).mean() > 0.95
    assert 0.9 * NOISE < bent < NOISE < plain / 1.1
    np.testing.assert_allclose(drawing.draw(MODEL, found, standard[:7])[0], positions[:7])
