"""The bounds for counts, against SciPy and brute force."""

import itertools

import jax
import numpy as np
import pytest
from scipy.stats import beta, gamma

import jaxband as jb
from jaxband._core.numerics import working
from jaxband._model.count_laws import BinomialLaw, PoissonLaw
from jaxband._shapes.count_limits import excess_count

pytestmark = pytest.mark.first

COUNTS = [0, 1, 2, 3, 7, 40, 1000, 3e5]
SEEN, OTHERS = np.array(list(itertools.product(COUNTS, COUNTS[2:]))).T
excess = jax.jit(excess_count)


def found(seen, others, level):
    seen, others, level = np.broadcast_arrays(seen, others, level)
    return np.asarray(excess(*map(working, (seen, others, -np.log(level)))), float)


@pytest.mark.usefixtures("precision")
@pytest.mark.parametrize("level", [0.25, 0.02, np.exp(-6), 1e-3, 1e-9])
def test_the_limits_are_those_of_clopper_and_pearson_or_just_past(level):
    total = SEEN + OTHERS
    for ours, exact in (
        (found(SEEN, OTHERS, level), total * beta.isf(level, SEEN + 1, OTHERS) - SEEN),
        (found(SEEN, np.inf, level), gamma.isf(level, SEEN + 1) - SEEN),
        (found(np.inf, OTHERS, level), OTHERS - gamma.ppf(level, OTHERS)),
    ):
        assert np.all(ours >= exact * (1 - 1e-6))
        assert np.all(ours <= 1.02 * exact) == (level <= np.exp(-6))


def test_the_limits_hold_for_unequal_probabilities():
    rng, n = np.random.default_rng(0), 6
    seen, worst = np.arange(n + 1.0), 0.0
    upper = seen + found(seen, n - seen, 0.2)
    # One doubtful trial among sure ones fails more often than Clopper and Pearson allow.
    for chances in [
        *([1] * 5 + [p] for p in np.linspace(0.5001, 0.9001, 41)),
        *rng.beta(0.3, 0.3, (300, n)),
    ]:
        law = np.ones(1)
        for chance in chances:
            law = np.convolve(law, [1 - chance, chance])
        worst = max(worst, law[upper < np.sum(chances)].sum())
    assert 0.19 < worst <= 0.2


def cumulant(tilt, rate, binomial):
    gain = rate * np.expm1(tilt)
    return (np.log1p(gain) if binomial else gain) - rate * tilt


@pytest.mark.parametrize("binomial", [True, False])
def test_the_cumulant_is_the_largest_in_its_range(binomial, precision):
    rng = np.random.default_rng(0)
    tilt = working(rng.choice([-12, 12], 500) * 10 ** rng.uniform(-4, 0, 500))
    low, high = working(np.sort(rng.beta(0.4, 0.4, (2, 500)), axis=0))
    law = BinomialLaw() if binomial else PoissonLaw()
    ours = np.asarray(jax.jit(law.cumulant)(tilt, (low, high))[0])
    rates = np.linspace(low.astype(float), high.astype(float), 4001)
    exact = cumulant(tilt.astype(float), rates, binomial).max(axis=0)
    assert np.all(ours >= exact * (1 - 1e-5))
    assert np.all(ours <= 1.01 * exact + 1e-5 * abs(tilt))


@pytest.mark.parametrize("model", [jb.Binomial, jb.Poisson])
def test_no_node_of_the_tube_misses_more_often_than_its_share(model):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 120)
    rate, sizes, binomial = (
        0.3 + 0.2 * np.sin(5 * x),
        rng.integers(20, 60, 120),
        model is jb.Binomial,
    )
    y = rng.binomial(sizes, rate) if binomial else rng.poisson(sizes * rate)
    result = jb.fit(x, y, jb.BandLimited(1.0, 0.5, center=0.5), model(sizes))._result
    features, count = result.features, result.features.nodes
    phi, nodes = np.asarray(features(2 * x[:, None] - 1)), np.asarray(features(features.probes))
    ridge = 0.7 * np.sqrt((0.25 if binomial else 0.5) + 5e-4) / 0.5
    inverse = np.linalg.inv(phi.T * sizes @ phi + ridge**2 * np.eye(phi.shape[1]))
    shares = []
    for node, *bounds in list(zip(nodes, *result.evidence.tube, strict=False))[::3]:
        steps = phi @ inverse @ node / 0.5
        estimate, bias = steps @ (y - 0.5 * sizes), ridge**2 * np.linalg.norm(inverse @ node)
        for sign, bound in zip((1, -1), map(float, bounds), strict=True):
            if abs(bound) < 0.99:
                reach = sign * (estimate - bound) - bias
                shares.append(tail(sign * steps, sizes, rate, binomial, reach) * 2 * count / 0.0475)
    assert len(shares) > count / 3
    assert 0.01 < np.median(shares) < max(shares) < 1


def tail(steps, sizes, rate, binomial, reach):
    """The chance that a weighted sum of the noise passes `reach`, by importance sampling."""
    rng, pace = np.random.default_rng(0), reach / (sizes * rate @ steps**2)
    tilted, shape = rate * np.exp(pace * steps), (2000, len(sizes))
    if binomial:
        counts = rng.binomial(sizes, tilted / (1 - rate + tilted), shape)
    else:
        counts = rng.poisson(sizes * tilted, shape)
    sums = (counts - sizes * rate) @ steps
    return np.mean(
        (sums >= reach) * np.exp(sizes @ cumulant(pace * steps, rate, binomial) - pace * sums)
    )
