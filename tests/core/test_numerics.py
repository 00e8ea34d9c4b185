import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import jaxband as jb
from jaxband._base import dates
from jaxband._core import blocks, grid, linalg, numerics, order, sums
from jaxband._core.atomic import atomic_write
from jaxband._core.sums import running_sums_at
from tests.helpers import SPACE
from tests.reference.standard import data

MATRIX = np.random.default_rng(0).normal(size=(7, 4))


@pytest.mark.parametrize(
    "function",
    [
        linalg.qr,
        lambda a: linalg.cholesky(a.T @ a),
        lambda a: linalg.divide(a, jnp.triu(a[:4]) + 4 * jnp.eye(4)),
        lambda a: numerics.sinc(a * np.geomspace(1e-9, 3, 4)),
    ],
)
def test_derivative_rules(function):
    check_grads(jax.jit(function), (jnp.array(MATRIX),), 1)


def test_nested_batches_of_factorisations():
    stack = np.random.default_rng(1).normal(size=(2, 3, 7, 4))
    q, r = jax.vmap(jax.vmap(linalg.qr))(stack)
    np.testing.assert_allclose(q @ r, stack, atol=1e-13)


@pytest.mark.parametrize("k", [1, 4, 30])
def test_kth_largest_counts_nan_as_infinite(k):
    values = np.random.default_rng(k).integers(0, 20, (3, 50)).astype(float)
    values[0, 7] = np.nan
    expected = np.sort(np.nan_to_num(values, nan=np.inf))[:, -k]
    np.testing.assert_array_equal(order.kth_largest(values.T, k), expected)


@pytest.mark.parametrize("size", [3, 10, 11])
def test_blocks_do_not_change_results(size):
    rows = jnp.arange(10.0)
    np.testing.assert_array_equal(blocks.map_blocks(jnp.square, rows, size), rows**2)
    assert sums.sum_blocks(jnp.sum, rows, size) == 45


def test_interpolation_reproduces_multilinear_functions():
    points, nodes = np.random.default_rng(0).uniform(-1, 1, (40, 3)), grid.nodes((3, 5, 2))
    values = np.prod(nodes + 2, axis=1)
    found = sum(weight * values[index] for index, weight in grid.corners((3, 5, 2), points))
    np.testing.assert_allclose(found, np.prod(points + 2, axis=1))


def test_durations():
    assert dates.duration("period", "11h") == 39600
    assert dates.duration("period", "0.5 years") == 365.25 * 43200
    assert dates.duration("period", np.timedelta64(90, "m")) == 5400
    with pytest.raises(ValueError, match="period must be a duration"):
        dates.duration("period", "5m")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_write(path) as stream:
        stream.write(b"new" * (1 // 0))
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "matrix", [MATRIX, np.tile(MATRIX[:1], (7, 1)), np.eye(5, 3), MATRIX.T, 0 * MATRIX]
)
def test_the_accelerators_qr_matches_lapacks(matrix):
    q, r = jax.jit(linalg.qr_by_products)(matrix)
    np.testing.assert_allclose(r, np.linalg.qr(matrix)[1], atol=1e-14)
    np.testing.assert_allclose(q @ r, matrix, atol=1e-14)
    np.testing.assert_allclose(q.T @ q, np.eye(len(r)), atol=1e-14)


def test_an_accelerators_blocks_give_the_same_band(monkeypatch):
    """The branches for other platforms, run here."""
    x, y, _ = data(0, 14_000)

    def answers(x, y):
        band = jb.fit(x, y, SPACE, m=40)
        return band(x[:1500]), band.integral(0.0, x[:5])

    expected = jax.jit(lambda: answers(x, y))()
    taken = []

    def elsewhere(*arguments, cpu, default):
        taken.append(default)
        return default(*arguments)

    monkeypatch.setattr(jax.lax, "platform_dependent", elsewhere)
    with jax.make_user_context(False)(True):  # These traces are cached apart from all others.
        found = jax.jit(lambda: answers(x, y))()
    assert taken
    np.testing.assert_allclose(
        np.hstack(jax.tree.leaves(found)), np.hstack(jax.tree.leaves(expected)), atol=1e-7
    )


@pytest.mark.first
def test_running_sums_keep_twice_the_digits_at_any_place():
    rng = np.random.default_rng(0)
    columns, ends = (
        (1e3 + rng.random((992, 2))).astype("f4"),
        np.array([0, 1, 32, 33, 700, 992], "i4"),
    )
    with jax.enable_x64(False):
        found = np.asarray(jax.jit(running_sums_at)(columns, ends), float).sum(axis=0)
    np.testing.assert_allclose(
        found, np.pad(columns.cumsum(0, float), ((1, 0), (0, 0)))[ends], 1e-12
    )
