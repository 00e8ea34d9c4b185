"""jit, vmap, derivatives, float32 and lowering for accelerators."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband._tools.samplers import outcomes
from jaxband._tools.trial import Trials
from jaxband.simulate import Curves, Errors, UniformInputs
from tests.helpers import SPACE, covers, width
from tests.reference.standard import GRID, data, normal

X, Y, _ = data(0, 120, normal(0.1))
QUERIES = np.array([0.11, 0.37, 0.5, 0.83])
SETTINGS = {
    "direct": (jb.Symmetric(), jb.Direct()),
    "robust": (jb.Robust(), jb.Direct()),
    "refined": (jb.Symmetric(), jb.Refined(9)),
    "original": (jb.Gaussian(), jb.Original(9)),
    "exchangeable": (jb.Exchangeable(0.12), jb.Direct()),
    "gaussian": (jb.Gaussian(), jb.Direct()),
    "bounded": (jb.Bounded(0.4), jb.Direct()),
}
WEIGHTS = np.random.default_rng(0).uniform(0.5, 1.5, (2, 4)) * [[-1], [1]]


def score(name, query, y, x, amplitude, tail, eta):
    space = jb.PaleyWiener(eta, tail, amplitude, max_eta=32.0)
    return jnp.sum(jnp.stack(jb.fit(x, y, space, *SETTINGS[name], 0.9, 60)(query)) * WEIGHTS)


@functools.cache
def compiled(name):
    return jax.jit(jax.value_and_grad(functools.partial(score, name), tuple(range(6))))


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.slow_cases("exchangeable", "original")
def test_gradients_match_central_differences(name):
    arguments, rng = [QUERIES, Y, X, 1.6, 0.1, 30.0], np.random.default_rng(1)
    gradients = compiled(name)(*arguments)[1]
    tolerance = 3e-3 if name == "bounded" else 1e-4  # Where its solver stops shows in a difference.
    for k, gradient in enumerate(gradients):
        direction = rng.normal(size=np.shape(arguments[k]))
        step = 1e-8 if (name, k) == ("robust", 2) else 1e-6  # It has many kinks in x.
        ahead, behind = (
            compiled(name)(
                *arguments[:k],
                (arguments[k] + s * direction).tolist() if k > 2 else arguments[k] + s * direction,
                *arguments[k + 1 :],
            )[0]
            for s in (step, -step)
        )
        assert float(np.sum(gradient * direction)) == pytest.approx(
            float(ahead - behind) / (2 * step), rel=tolerance, abs=1e-6
        ), k
    assert np.abs(gradients[1]).max() > 1e-3


@pytest.mark.parametrize("name", SETTINGS)
def test_gradients_stay_finite_at_degenerate_points(name):
    grid, tied = np.linspace(0, 1, 120), np.round(X * 4) / 4
    for query, y, x in [
        (X[:4], Y, X),
        (QUERIES, np.sin(9 * grid), grid),
        (tied[:4], np.sin(9 * tied) + Y / 9, tied),
        (QUERIES, 0 * Y, np.full(120, 0.5)),
        (np.array([0, 1, 0.5, 0.5]), 100 * np.sign(Y[::-1]), X),  # Clipped, or contradicted.
        (np.array([-1, 2, 0.5, 0.5]), np.where(X > 0.9, np.nan, Y), X),
    ]:
        assert all(np.isfinite(g).all() for g in compiled(name)(query, y, x, 1.6, 0.1, 30.0)[1])


@pytest.mark.parametrize(
    "method",
    [
        jb.Direct(),
        pytest.param(jb.Refined(2), marks=pytest.mark.slow),
        jb.Refined(2, perturb="first_d"),
    ],
)
def test_gradients_stay_finite_at_an_infinite_radius(method):
    def upper(x, y, cutoff):
        space = jb.BandLimited(cutoff, max_cutoff=3.0)
        return jb.fit(x, y, space, jb.Exchangeable(1.0), method, 0.9, 40)(0.5)[1]

    with jax.enable_x64(False):
        value, gradients = jax.jit(jax.value_and_grad(upper, (0, 1, 2)))(X[:3], Y[:3], 2.0)
    assert value == pytest.approx(1)
    assert all(np.isfinite(gradient).all() for gradient in gradients)


def test_jvp_under_vmap_and_scan_agrees_with_grad():
    def along(y, direction):
        function = functools.partial(
            score, "direct", QUERIES, x=X, amplitude=1.6, tail=0.1, eta=30.0
        )
        return jax.jvp(function, (y,), (direction,))[1]

    directions = np.random.default_rng(0).normal(size=(2, 2, 120))
    found = jax.lax.scan(lambda y, rows: (y, jax.vmap(along, (None, 0))(y, rows)), Y, directions)[1]
    np.testing.assert_allclose(
        found, directions @ compiled("direct")(QUERIES, Y, X, 1.6, 0.1, 30.0)[1][1], 1e-7
    )


def test_vmap_gives_each_data_set_its_own_band_and_status():
    x, y = map(np.stack, zip(*(data(seed)[:2] for seed in range(3)), strict=True))
    y[2, 0] = np.nan
    bands = jax.vmap(lambda x, y, key: jb.fit(x, y, SPACE, key=key))(x, y, jnp.arange(3))
    assert bands.ok.tolist() == [True, True, False]
    lower, upper = jax.vmap(lambda band: band(GRID))(bands)
    np.testing.assert_allclose(
        [lower[1], upper[1]], jb.fit(x[1], y[1], SPACE, key=1)(GRID), atol=1e-8
    )
    np.testing.assert_array_equal(bands(GRID), (lower, upper))


@pytest.mark.parametrize("choices", [{}, {"method": jb.Refined()}, {"noise": jb.Exchangeable(0.4)}])
def test_float32_is_within_a_percent_of_float64(choices):
    for seed in range(5):
        double = np.array(jb.fit(*data(seed)[:2], SPACE, key=seed, **choices)(GRID))
        with jax.enable_x64(False):
            single = np.array(jb.fit(*data(seed)[:2], SPACE, key=seed, **choices)(GRID))
        assert width(single) == pytest.approx(width(double), rel=0.01)
        assert np.mean(np.abs(single - double) < 0.01 * width(double)) > 0.97


@pytest.mark.parametrize("choices", [{}, {"method": jb.Refined()}, {"noise": jb.Gaussian()}])
def test_float32_rounds_outward(choices):
    with jax.enable_x64(False):
        for seed in range(30):
            x, y, curve = data(seed, noise=normal(1e-6))
            assert covers(jb.fit(np.float32(x), np.float32(y), SPACE, **choices)(GRID), curve(GRID))


def kernels(name):
    def band(x, y):
        return jb.fit(x, y, SPACE, *SETTINGS[name])

    samplers = (
        Curves(SPACE),
        UniformInputs(SPACE),
        outcomes(SPACE, jb.Symmetric(), Errors()),
        None,
    )
    trials = Trials(SPACE, *SETTINGS[name], 120, 0.95, None, 64, *samplers)
    return {
        "fit and query": (lambda x, y: band(x, y)(x), X, Y),
        "gradient": (jax.grad(lambda x, y: band(x, y)(x)[1].sum(), (0, 1)), X, Y),
        "coverage": (trials, np.zeros(2, np.uint32), np.arange(4, dtype=np.uint32)),
    }


@pytest.mark.parametrize(
    ("name", "kernel"),
    [
        ("direct", "fit and query"),
        ("direct", "gradient"),
        ("direct", "coverage"),
        ("robust", "gradient"),
        ("refined", "gradient"),
        ("original", "gradient"),
        ("exchangeable", "coverage"),
    ],
)
def test_lowering_for_accelerators(name, kernel):
    with jax.enable_x64(False):
        function, *arguments = kernels(name)[kernel]
        text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(
            *arguments
        ).mlir_module()
    assert "callback" not in re.sub(r"#loc.*", "", text)
    assert "tensor<?" not in text
    products = re.findall(r"stablehlo.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_no_lapack_call_is_batched_on_a_cpu():
    """Several batched ones at once deadlock jaxlib 0.10."""
    function, *arguments = kernels("refined")["coverage"]
    calls = re.findall(r"custom_call @lapack.*", jax.jit(function).lower(*arguments).as_text())
    assert calls
    assert not any(re.search(r"tensor<\d+x\d+x\d+x", call) for call in calls)


@pytest.mark.parametrize(
    "name",
    [
        "direct",
        "robust",
        pytest.param("refined", marks=pytest.mark.slow),
        "exchangeable",
        "bounded",
    ],
)
@pytest.mark.slow_cases("robust")
def test_strict_promotion_changes_nothing(name):
    def answers(y):
        band = jb.fit(X, y, SPACE, *SETTINGS[name], 0.9, 60, weights=1 + X)
        peak = band.maximum()
        asked = band(QUERIES), band.derivative(QUERIES), band.integral(0, QUERIES)
        return jnp.sum(jnp.array(asked)) + peak.upper + band.violation(QUERIES, 2.0), peak.contains(
            QUERIES
        )

    expected = answers(Y)[0]
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert answers(Y)[0] == pytest.approx(expected)
        if name in ("direct", "robust"):
            batch = jax.jit(jax.vmap(jax.value_and_grad(answers, has_aux=True)))(np.stack([Y, Y]))
            np.testing.assert_allclose(batch[0][0], expected, 1e-6)


def test_a_large_batch_gives_each_curve_its_own_band():
    ys = Y + np.random.default_rng(0).normal(0, 0.1, (21, 120))

    def band(y):
        return jnp.stack(jb.fit(X, y, SPACE)(QUERIES))

    np.testing.assert_allclose(jax.jit(jax.vmap(band))(ys), list(map(band, ys)), atol=1e-8)
