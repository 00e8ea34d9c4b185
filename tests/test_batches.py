"""Several outputs, batches of bands, and bands as parts of JAX programs."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from tests.helpers import assert_at_least, covers, unbounded

N, RNG = 120, np.random.default_rng(0)
X, AT = RNG.random(N), np.linspace(0, 1, 11)
Y = np.sin(np.outer(X, [2, 4, 6])) + RNG.normal(0, 0.1, (N, 3))
SMOOTH, RUNS = jb.BandLimited(1.0, 1.3, domain=(0, 1)), RNG.normal(size=(8, 11))


@pytest.fixture
def outputs():
    return jb.fit(X, Y, SMOOTH, confidence=0.85, m=60)


@pytest.mark.first
def test_each_output_has_its_share_of_the_risk(outputs):
    assert (len(outputs), outputs.confidence) == (3, 0.85)
    for band, y in zip(outputs, Y.T, strict=True):
        alone = jb.fit(X, y, SMOOTH, confidence=0.95, m=60)
        np.testing.assert_allclose(band(AT), alone(AT), atol=1e-9)
        assert (band.confidence, band.space, band.status) == (0.95, SMOOTH, jb.Status.OK)


def test_all_outputs_are_covered_together():
    def held(noise, key):
        lower, upper = jb.fit(X, noise, jb.Polynomial(1), jb.Gaussian(), confidence=0.5, key=key)(
            AT
        )
        return ((lower <= 0) & (upper >= 0)).all()

    noise = np.random.default_rng(1).normal(size=(200, N, 4))
    assert_at_least(jax.jit(jax.vmap(held))(noise, np.arange(200)), 0.5)


def test_a_batch_answers_with_its_axis_first(outputs):
    for ask in (lambda b: b(AT), lambda b: b.difference(AT, 0.5), lambda b: [b.estimate(AT)]):
        np.testing.assert_allclose(np.array(ask(outputs))[:, -1], ask(outputs[-1]), atol=1e-9)
    penalties = outputs.violation(X, Y.T)
    np.testing.assert_allclose(penalties[1], outputs[1].violation(X, Y[:, 1]))
    assert outputs.informative.tolist() == [True] * 3
    for name, arguments in (("above", [0.0]), ("save", ["unused"])):
        with pytest.raises(ValueError, match=r"take one member with bands\[j\]"):
            getattr(outputs, name)(*arguments)


def test_indexing(outputs):
    assert len(outputs[1:]) == len(outputs[[2, 0]]) == 2
    np.testing.assert_array_equal(outputs[[2, 0]][0](AT), outputs[2](AT))
    np.testing.assert_allclose(jax.jit(lambda b, j: b[j](AT))(outputs, 1), outputs[1](AT))
    with pytest.raises(IndexError, match="batch of 3 bands"):
        outputs[3]
    with pytest.raises(TypeError, match="takes a number"):
        outputs["first"]
    assert outputs[0]
    with pytest.raises(TypeError, match="one band, and not a batch"):
        len(outputs[0])


def test_the_summary_says_whether_the_members_hold_together(outputs):
    for batch in (outputs, pickle.loads(pickle.dumps(outputs))):
        text = " ".join(batch.summary().split())
        assert "at least 85%, all outputs of a fit hold together" in text
        assert "band[2]: median width" in text
        assert "For band[0]: With probability at least 95%" in text
    stacked = jax.vmap(lambda y: jb.fit_replicates(AT, y))(np.stack([RUNS] * 9 + [RUNS * np.inf]))
    text = " ".join(stacked.summary().split())
    assert "A batch of 10 bands. Each holds by itself" in text
    assert "9 OK, 1 INVALID_DATA" in text
    assert "batch of 10" in repr(stacked)


def test_terms_and_pointwise_bands_of_several_outputs():
    table = pd.DataFrame({"x": X, "z": Y[:, 2]})
    model = jb.Additive({"x": jb.Polynomial(1), "z": jb.Polynomial(1)})
    weights = np.column_stack([np.ones(N), np.arange(N) > 9])
    bands = jb.fit(table, pd.DataFrame(Y[:, :2]), model, jb.Gaussian(), weights=weights)
    alone = jb.fit(table, Y[:, 1], model, jb.Gaussian(), weights=weights[:, 1])
    slopes = bands.term("x").pointwise().derivative(0.5)
    np.testing.assert_allclose(np.array(slopes)[:, 1], alone.pointwise().term("x").derivative(0.5))
    assert (bands.term("x").confidence, bands.term("x")[0].confidence) == (0.95, 0.975)


def test_a_bad_output_is_named():
    with pytest.raises(ValueError, match=r"For column 2 of y: y has NaN .* index 0"):
        jb.fit(X, Y * [1, 1, np.nan], SMOOTH)
    with pytest.raises(ValueError, match=r"weights must have shape \(120, 3\) like y"):
        jb.fit(X, Y, SMOOTH, weights=np.ones((N, 2)))
    with pytest.warns(jb.BandWarning, match="For column 1 of y: .*Its band is"):
        bands = jb.fit(X, Y + np.array([0, 50, 0]), SMOOTH, confidence=0.85, m=60)
    assert bands.ok.tolist() == [True, False, True]


@pytest.mark.parametrize("grid", [None, 5])
def test_a_plain_band_of_replicates_is_the_carry_of_a_scan(grid):
    def refit(band, y):
        return jb.fit_replicates(AT, y, grid=grid), band(0.5)[1]

    start = jb.fit_replicates(AT, RUNS, grid=grid)
    last, uppers = jax.lax.scan(refit, start, np.stack([RUNS + 1, RUNS + 2]))
    np.testing.assert_allclose([*uppers, last(0.5)[1]], start(0.5)[1] + np.arange(3))


def test_a_band_that_is_infinite_everywhere_is_not_informative():
    with pytest.warns(jb.BandWarning, match="infinite"):
        few = [
            jb.fit_replicates(AT, RUNS[:3]),
            jb.fit(X[:3], Y[:3, 0], jb.Polynomial(1)),
        ]
    for band in (*few, jb.fit(X[:2], Y[:2, 0], jb.Shape("increasing"))):
        assert band.ok
        assert unbounded(band(AT))
        assert band.informative is False
        assert not jax.jit(lambda band: band.informative)(band)
    enough = jb.fit_replicates(AT, RUNS)
    assert enough.informative is True
    assert not jb.compare(enough, few[1]).informative


def test_the_ways_round_a_traced_setting():
    traced = {
        "divide x and the queries by it": jb.Matern,
        r"fit Periodic\(1.0, ...\) to \(x - origin\) / period": lambda p: jb.Periodic(p, 1),
        "static_argnames of jax.jit": jb.Quantile,
    }
    for advice, build in traced.items():
        with pytest.raises(ValueError, match=advice):
            jax.jit(build)(0.5)

    @jax.jit
    def rescaled(length):
        smooth = jb.KernelBall(jb.SquaredExponential(1.0), 3.0, (0, 4))
        return [
            jb.fit(X / length, Y[:, 2], space, jb.SubGaussian(0.1))(AT / length)
            for space in (smooth, jb.Periodic(4.0, 1, 1.5))
        ]

    assert all(covers(bounds, np.sin(6 * AT)) for bounds in rescaled(np.pi / 12))


def test_a_gradient_on_a_large_grid_keeps_no_work_of_its_blocks():
    band, x = jb.fit(X, Y[:, 0], SMOOTH, confidence=0.95, m=60), np.linspace(0, 1, 50_000)
    gradient = jax.jit(jax.grad(lambda x: jnp.sum(band(x)[1])))
    assert gradient.lower(x).compile().memory_analysis().temp_size_in_bytes < 10 * x.nbytes
    np.testing.assert_allclose(gradient(x)[::1000], gradient(x[::1000]), rtol=1e-6)
