"""The user's own features, derivatives, lowering and sequences."""

import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxband as jb
from tests.helpers import assert_at_least, compilations, covers, unbounded

RNG = np.random.default_rng(0)
X, AT = RNG.normal(size=(128, 2, 2)), RNG.normal(size=(5, 2, 2))
WEIGHTS = RNG.normal(size=(5, 4))


def hidden(weights, image):
    return jnp.tanh(weights @ image.ravel())


def network(x, weights=WEIGHTS):
    return np.tanh(x.reshape(len(x), -1) @ weights.T) @ np.arange(5)


Y = network(X) + RNG.normal(0, 0.1, 128)


def test_a_band_holds_at_inputs_of_any_shape(tmp_path):
    band = jb.fit(X, Y, jb.Linear(Partial(hidden, WEIGHTS)))
    assert covers(band(100 * AT), network(100 * AT))
    step = 1e-6 * np.array([[0, 1], [0, 0]])
    assert covers(band.derivative(AT, 1), (network(AT + step) - network(AT - step)) / 2e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(band))(AT), band(AT))
    band.save(path := tmp_path / "network.band")
    np.testing.assert_array_equal(jb.load(path, features=Partial(hidden, WEIGHTS))(AT), band(AT))
    with pytest.raises(ValueError, match=r"load\(path, features=...\)"):
        jb.load(path)
    with pytest.raises(ValueError, match="not those that this band was fitted with"):
        jb.load(path, features=Partial(hidden, 1.01 * WEIGHTS))
    with pytest.raises(ValueError, match=r"shape \(..., 2, 2\) as in the fit"):
        band(np.ones(4))
    with pytest.raises(ValueError, match="may do anything between"):
        band.maximum()


def test_new_parameters_compile_nothing_and_do_not_change_an_earlier_band():
    weights = WEIGHTS.copy()
    band = jb.fit(X, Y, space := jb.Linear(lambda image: hidden(weights, image)))
    before = band(AT)
    weights *= 2
    with compilations() as compiled:
        later = jb.fit(X, Y, space)(AT)
    assert not compiled
    np.testing.assert_array_equal(band(AT), before)
    np.testing.assert_allclose(jb.fit(X, Y, jb.Linear(Partial(hidden, weights)))(AT), later)


def assert_gradients_match(function, *arguments):
    both = jax.jit(jax.value_and_grad(function, tuple(range(len(arguments)))))
    for k, gradient in enumerate(both(*arguments)[1]):
        direction = RNG.normal(size=np.shape(gradient))
        ahead, behind = (
            both(*arguments[:k], arguments[k] + step * direction, *arguments[k + 1 :])[0]
            for step in (1e-7, -1e-7)
        )
        expected = float(ahead - behind) / 2e-7
        assert float(np.sum(gradient * direction)) == pytest.approx(expected, rel=1e-3, abs=1e-6), k
        assert np.any(gradient)


def score(bounds):
    return jnp.sum(2 * bounds[1] - bounds[0])


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Gaussian()])
def test_gradients_in_the_features_and_the_stated_sizes(noise):
    def function(weights, y, bound, misfit):
        space = jb.Linear(Partial(hidden, weights), bound, misfit)
        return score(jb.fit(X, y, space, noise, m=20)(AT))

    assert_gradients_match(function, WEIGHTS, Y, np.array(8.0), np.array(0.01))


def sum_of_terms(x, y, at):
    model = jb.Additive({"x": jb.Term(jb.Spline(3), by="g", levels=[0, 1]), "z": jb.Polynomial(1)})
    band = jb.fit({"x": x, "z": X[:, 1, 1], "g": jnp.arange(128) % 2}, y, model, m=20)
    return score(jb.compare(band.term("x", 0), band.term("x", 1))(at))


def test_gradients_in_the_rows_and_the_query():
    assert_gradients_match(sum_of_terms, X[:, 0, 0], Y, AT[:, 0, 0] / 2)


def test_it_lowers_for_accelerators_with_full_precision():
    with jax.enable_x64(False):
        function = jax.jit(jax.vmap(jax.grad(sum_of_terms, 1), (None, 0, None)))
        arguments = (np.float32(part) for part in (X[:, 0, 0], np.stack([Y, Y]), AT[:, 0, 0]))
        text = jax.export.export(function, platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "callback" not in re.sub(r"#loc.*", "", text)
    products = re.findall(r"stablehlo.dot_general.*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_a_dead_feature_leaves_finite_bounds_and_gradients():
    def features(weights, image):
        return hidden(weights, image), jax.nn.relu(image[0, 0] - 10)

    def bounds(weights, at):
        return jb.fit(X, Y, jb.Linear(Partial(features, weights)), m=20)(at)

    with pytest.warns(jb.BandWarning, match="always 0"):
        assert covers(bounds(WEIGHTS, AT), network(AT))
    assert np.isfinite(jax.jit(jax.grad(lambda w: score(bounds(w, AT))))(WEIGHTS)).all()
    with pytest.warns(jb.BandWarning):
        assert unbounded(bounds(WEIGHTS, AT + 20))


@pytest.mark.parametrize("start", [2000, 20_000])
def test_features_too_nearly_collinear_for_float32_give_no_band(start):
    x = start + 20 * RNG.random(128)
    curve, space = (x - start - 10) ** 2 / 50, jb.Linear(lambda x: jnp.array([1, x, x * x]))
    y = curve + RNG.normal(0, 0.1, 128)
    with jax.enable_x64(False), pytest.warns(jb.BandWarning, match="enable float64"):
        assert unbounded(jb.fit(x, y, space, m=20)(x))
    assert covers(jb.fit(x, y, space, m=20)(x), curve)


def test_repeated_features_need_a_norm_bound():
    features = Partial(hidden, np.vstack([WEIGHTS, WEIGHTS[:1]]))
    with pytest.warns(jb.BandWarning, match="state a norm_bound"):
        assert unbounded(jb.fit(X, Y, jb.Linear(features), m=20)(AT))
    bounds = jb.fit(X, Y, jb.Linear(features, 8.0), m=20)(AT)
    assert covers(bounds, network(AT))
    assert np.diff(bounds, axis=0).max() < 0.5


def test_a_contrast_of_rounded_inputs_widens_the_band():
    start, length = 1.7e9 + 1e4 * RNG.random(128), RNG.uniform(0, 3000, 128)
    x, space = np.c_[start, start + length], jb.Linear(lambda r: jnp.array([1, r[1] - r[0]]))
    with jax.enable_x64(False):
        assert covers(jb.fit(x, length / 100, space, jb.SubGaussian(0.01))(x), length / 100)


def test_collinear_columns_leave_no_question_along_their_difference_unpaid():
    u, other = RNG.random((2, 128))
    with jax.enable_x64(False), pytest.warns(jb.BandWarning, match="exactly collinear"):
        band = jb.fit(np.c_[u, u, other], u, jb.Linear(), jb.Noiseless())
    at = np.array([[0.5, 0.5, 0], [0.5, 0.50001, 0], [0.5, 0.50004, 0], [0.5, 0.52, 1e3]])
    lower, upper = band(at)
    assert np.all((lower <= at[:, 1]) & (at[:, 1] <= upper))
    assert upper[0] - lower[0] < 1e-3


def test_tiny_and_huge_questions_keep_their_width():
    u, noise = RNG.random(128), RNG.normal(0, 0.01, 128)

    def relative(bounds, truth):
        return np.asarray(bounds, float) / truth

    with jax.enable_x64(False):
        decay = jb.fit(3 * u, np.exp(-3 * u) + noise, jb.Linear(lambda x: jnp.exp(-x)), m=20)
        far, near = (relative(decay(x), np.exp(-x)) for x in (50.0, 1.0))
        np.testing.assert_allclose(far, near, atol=1e-4)
        for space in (jb.Polynomial(1), jb.Linear()):
            slopes = [
                relative(jb.fit(k * u, u + noise, space, m=20).derivative(k / 2), 1 / k)
                for k in (1.0, 1e20, 1e-20)
            ]
            np.testing.assert_allclose(slopes[1:], slopes[:1] * 2, atol=1e-4)


def test_loading_notices_a_change_in_a_small_feature(tmp_path):
    def features(frequency):
        return lambda x: jnp.array([1e12 * x, jnp.sin(frequency * x)])

    jb.fit(X[:, 0, 0], Y, jb.Linear(features(3)), m=20).save(tmp_path / "band")
    with pytest.raises(ValueError, match="not those that this band was fitted with"):
        jb.load(tmp_path / "band", features=features(9))


def test_features_that_are_not_finite_give_no_band():
    with pytest.warns(jb.BandWarning):
        assert jb.fit(X, Y, jb.Linear(jnp.log), m=20).status == jb.Status.INVALID_DATA


def test_a_bandit_holds_at_every_step():
    arms = jnp.asarray(RNG.normal(size=(20, 3)) / 2)
    start = jb.sequential(jb.Linear(lambda x: x, 1.0, shape=3), jb.SubGaussian(0.1), 0.5, 64)

    def play(key):
        own, noise = jax.random.split(key)
        means = arms @ (theta := jax.random.normal(own, (3,))) / jnp.linalg.norm(theta)

        def step(band, error):
            lower, upper = band(arms)
            arm = upper.argmax()
            held = jnp.all((lower <= means + 1e-12) & (means - 1e-12 <= upper))
            return band.update(arms[arm], means[arm] + error), (held, means.max() - means[arm])

        held, regret = jax.lax.scan(step, start, 0.1 * jax.random.normal(noise, (60,)))[1]
        return held.all(), regret[-20:].mean()

    hits, regret = jax.jit(lambda keys: jax.lax.map(play, keys))(
        jax.random.split(jax.random.key(0), 80)
    )
    assert_at_least(hits, 0.5)
    assert np.mean(regret) < 0.03


def test_a_sequence_reads_its_shape_from_the_first_row():
    empty = jb.sequential(jb.Linear(Partial(hidden, WEIGHTS), 6.0), jb.SubGaussian(0.1))
    with pytest.raises(ValueError, match="shape of an input is not known"):
        empty(AT)
    band = empty.update(X[0], Y[0]).update(X[1:], Y[1:])
    assert covers(band(AT), network(AT))
    assert np.diff(band(AT), axis=0).max() < 0.5
    with pytest.raises(ValueError, match="needs a norm_bound"):
        jb.sequential(jb.Polynomial(1), jb.SubGaussian(0.1))


def test_a_polynomial_in_sequence_seeks_its_extremes_among_its_rows():
    band = jb.sequential(jb.Polynomial(1, norm_bound=2.0), jb.Noiseless()).update([2, 5], [3, 6])
    peak = band.maximum()
    assert 5.99 < peak.lower <= 6 <= peak.upper < 6.01


@pytest.mark.parametrize("heavy", [1, 64])
def test_heavy_rows_that_hide_a_column_give_no_band(heavy):
    u, gap = np.arange(128) / 128, (-1.0) ** np.arange(128) / 64
    u[:heavy], gap[:heavy] = 0.75, 0
    x, weights = np.c_[u, u + gap, u**2], np.where(np.arange(128) < heavy, 1e12, 1)
    at = np.array([[0.75, 0.75 + 2.0**-18, 0.75**2], [0.5, 0.6, 0.25]])
    with jax.enable_x64(False), pytest.warns(jb.BandWarning, match="Lower the largest weights"):
        band = jb.fit(x, gap, jb.Linear(), jb.Bounded(1e-6), weights=weights)
    assert band.ok
    assert np.isinf(band(at)).all()
    with jax.enable_x64(False):
        lighter = jb.fit(x, gap, jb.Linear(), jb.Bounded(1e-6), weights=weights.clip(max=10))
        with pytest.warns(jb.BandWarning, match="no effect"):
            exact = jb.fit(x, gap, jb.Linear(), jb.Noiseless(), weights=weights)
        np.testing.assert_array_equal(exact(at), jb.fit(x, gap, jb.Linear(), jb.Noiseless())(at))
    lower, upper = np.asarray(lighter(at), float)
    assert np.all((lower <= at[:, 1] - at[:, 0]) & (at[:, 1] - at[:, 0] <= upper))
    assert np.all(upper - lower < 0.1)


def test_a_heavy_row_does_not_shrink_the_allowance_for_collinear_columns():
    u, other = np.arange(128) / 128, RNG.random(128)
    x, weights = np.c_[u, u, other], np.where(u == 0.5, 1e6, 1)
    with jax.enable_x64(False), pytest.warns(jb.BandWarning, match="exactly collinear"):
        band = jb.fit(x, u - 0.5, jb.Linear(), jb.Bounded(1e-7), weights=weights)
    at = x[64] + np.outer(np.arange(40), [0, 2.0**-22, 0])
    lower, upper = np.asarray(band(at), float)
    assert np.isfinite(upper - lower)[:10].all()
    assert np.all((lower <= at[:, 1] - 0.5) & (at[:, 1] - 0.5 <= upper))
