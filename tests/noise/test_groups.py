import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband.simulate import Curves, Errors
from tests.helpers import SPACE, assert_at_least, assert_exactly, covers, median_width, width
from tests.reference.standard import GRID, data, exponential

N = 24
LABELS = np.arange(N) % 8


def t_error(key):
    return jnp.roll(jnp.eye(N), jax.random.randint(key, (), 0, N), axis=0)


def normal(key):
    return jax.random.normal(key, (N,))


GROUPS = {
    "signs": (jb.SignFlips(), lambda key: jax.random.cauchy(key, (N,)) * np.arange(N)),
    "clusters": (jb.SignFlips(LABELS), lambda key: normal(key)[LABELS]),
    "permutations": (jb.Permutations(), lambda key: jnp.exp(normal(key))),
    "blocks": (jb.Permutations(LABELS % 3), lambda key: jnp.exp(normal(key)) * (LABELS % 3) ** 4),
    "product": (jb.SignFlips() * jb.Permutations(), lambda key: normal(key) ** 3),
    "rotations": (jb.Rotations(), normal),
    "shifts": (jb.MatrixGroup(t_error), lambda key: normal(key) + jnp.roll(normal(key), 1)),
}


@pytest.mark.parametrize("name", GROUPS)
def test_the_rank_test_is_exact_for_each_group(name):
    group, noise = GROUPS[name]
    phi, theta = np.random.default_rng(0).normal(size=(N, 2)), np.array([1.0, -2.0])

    def trial(key):
        first, second = jax.random.split(key)
        return jb.sps(phi, phi @ theta + noise(first), group, 0.7, 10, second).contains(theta)

    assert_exactly(jax.jit(jax.vmap(trial))(jax.random.split(jax.random.key(0), 3000)), 0.7)


def test_draws_belong_to_their_groups():
    def draw(name):
        return np.asarray(GROUPS[name][0]._apply(jax.random.key(1), jnp.eye(N)))

    assert np.array_equal(np.diag(draw("clusters")), np.diag(draw("clusters"))[LABELS])
    moved = draw("blocks") @ np.arange(N)
    assert sorted(moved) == list(range(N)) != list(moved)
    assert np.array_equal(LABELS[moved.astype(int)] % 3, LABELS % 3)
    for name in ("product", "rotations"):
        np.testing.assert_allclose(draw(name) @ draw(name).T, np.eye(N), atol=1e-12)


@pytest.mark.parametrize("name", ["signs", "permutations", "product", "rotations"])
def test_no_square_matrix_is_held(name):
    def fit(x):
        return jb.fit(x, x, SPACE, jb.Invariant(GROUPS[name][0]))

    traced = str(jax.make_jaxpr(fit)(jnp.zeros(1234)))
    assert "1234," in traced
    assert "1234,1234" not in traced


def flips(key):
    return jnp.diag(jax.random.rademacher(key, (300,), float))


@pytest.mark.parametrize(
    "noise",
    [
        jb.Invariant(jb.SignFlips(np.arange(300) // 2)),
        jb.Invariant(jb.Permutations(np.arange(300) % 2), std_bound=0.36),
        jb.Invariant(jb.Permutations() * jb.SignFlips()),
        jb.Invariant(jb.Rotations()),
        jb.Invariant(jb.MatrixGroup(flips)),
    ],
)
def test_every_group_gives_a_band(noise):
    x, y, curve = data(0, noise=lambda rng, x: rng.normal(0, 0.35, 300))
    bounds = jb.fit(x, y, SPACE, noise)(GRID)
    assert covers(bounds, curve(GRID))
    assert width(bounds) < 1.4


@pytest.mark.parametrize("confidence", [0.95, 0.5])
def test_exchangeable_covers_skewed_noise(confidence):
    samplers = {"sample_curve": Curves(SPACE, True), "sample_noise": Errors("exponential", 0.25)}
    result = jb.coverage(SPACE, 300, 120, jb.Exchangeable(0.25), confidence=confidence, **samplers)
    assert_at_least(result.covered, confidence)
    assert_at_least(np.arange(120) < 120 * result.stages["ellipsoid"], (1 + confidence) / 2)


def test_exchangeable_width():
    assert median_width(fit={"noise": jb.Exchangeable(std_bound=0.3)}, noise=exponential) <= 0.95


def test_differences_are_tight_when_the_level_is_unknown():
    x, y, curve = data(0, noise=exponential)
    band = jb.fit(x, y + 5.0, SPACE, jb.Exchangeable())
    bounds = band.difference(GRID[:, None], GRID[::20])
    assert covers(bounds, curve(GRID)[:, None] - curve(GRID[::20]))
    assert width(bounds) < 1.0 < width(band(GRID))
    assert "level is unknown" in band.summary()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jb.Invariant(jb.SignFlips), "group must be an object"),
        (lambda: jb.Invariant(jb.SignFlips(), std_bound=1), "only Permutations"),
        (lambda: jb.Exchangeable(-1), "std_bound"),
        (lambda: jb.SignFlips([1, np.nan]), "none missing"),
        (lambda: jb.Rotations() * jb.SignFlips(), "MatrixGroup"),
        (lambda: jb.sps(np.ones(5), np.ones(5), jb.SignFlips([1, 2])), "2 labels for 5 rows"),
        (lambda: jb.sps(np.ones(5), np.ones(5), jb.MatrixGroup(t_error)), "5 × 5"),
    ],
)
def test_bad_groups_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
