"""A user's kernel: where it is called, when it is read, and how its slope is found."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import PartitionSpec

import jaxband as jb
from tests.helpers import compilations, covers, width

NOISE = jb.SubGaussian(0.02)


def logarithmic(a, b):
    return jnp.exp(-((jnp.log(a) - jnp.log(b)) ** 2) / 2)


def bump(x):
    return np.exp(-((np.log(x) - 2) ** 2) / 2)


@pytest.mark.parametrize(("rows", "rank"), [(100, None), (100, 6), (9001, None)])
def test_it_is_not_called_at_padding(rows, rank):
    space, x = jb.KernelBall(logarithmic, 2.0, (1, 100), rank=rank), np.geomspace(1, 100, rows)
    bounds = jb.fit(x, bump(x), space, NOISE)(7.0)
    assert covers(bounds, bump(7.0))
    assert width(bounds) < (0.06 if rank is None else 0.4)


@pytest.mark.parametrize("noise", [NOISE, jb.Bounded(0.02)])
def test_nor_when_a_sequence_grows(noise):
    band = jb.sequential(jb.KernelBall(logarithmic, 2.0, (1, 100)), noise, capacity=4)
    for x in np.array_split(np.geomspace(1, 100, 21), 2):
        band = band.update(x, bump(x))
    assert covers(band(7.0), bump(7.0))
    assert width(band(7.0)) < 0.2


def test_nor_where_rounding_leaves_the_domain():
    def kernel(a, b):
        return 1 + jnp.sqrt(a - 0.7) * jnp.sqrt(b - 0.7)

    x = np.linspace(0.7, 1.3, 100)
    with jax.enable_x64(False):  # In float32 0.7 is rounded down.
        bounds = jb.fit(x, np.sqrt(x - 0.7), jb.KernelBall(kernel, 2.0, (0.7, 1.3)), NOISE)(x)
    assert covers(bounds, np.sqrt(x - 0.7))
    assert width(bounds) < 0.2


@pytest.mark.parametrize("length", [[0.3], np.array([0.3])], ids=["a number", "an array"])
def test_a_space_keeps_the_kernel_that_it_was_given(length, tmp_path):
    def kernel(a, b):
        return jnp.exp(-((a - b) ** 2) / 2 / jnp.asarray(length)[0] ** 2)

    x, bands = np.linspace(0, 1, 100), []
    for length[0] in (0.3, 0.15):
        truth = 0.9 * np.exp(-((x - 0.5) ** 2) / 2 / length[0] ** 2)
        bands.append((jb.fit(x, truth, jb.KernelBall(kernel, 1.0), NOISE), truth))
    for band, truth in bands:
        assert covers(band(x), truth)
        assert covers(band.difference(x, 0.0), truth - truth[0])  # Traced after the change.
    assert bands[0][0].space != bands[1][0].space
    bands[1][0].save(tmp_path / "band")
    length[0] = 0.15001
    with pytest.raises(ValueError, match="not the one"):
        jb.load(tmp_path / "band", kernel)


def test_the_same_kernel_in_a_new_function_compiles_nothing():
    def use():
        space = jb.KernelBall(lambda a, b: logarithmic(a, b), 2.0, (1, 100))
        return jb.fit(np.geomspace(1, 100, 100), np.zeros(100), space, NOISE)(7.0)

    use()
    with compilations() as names:
        use()
    assert names == []


def test_a_traced_parameter_is_refused():
    with pytest.raises(ValueError, match="must be concrete"):
        jax.jit(lambda rate: jb.KernelBall(lambda a, b: jnp.exp(-rate * abs(a - b)), 1.0))(1.0)


def test_it_works_inside_shard_map():
    x = np.geomspace(1, 100, 100)
    band = jb.fit(x, bump(x), jb.KernelBall(logarithmic, 2.0, (1, 100)), NOISE)
    mesh, rows = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("rows",)), PartitionSpec("rows")
    spread = jax.jit(jax.shard_map(band, mesh=mesh, in_specs=rows, out_specs=rows))
    np.testing.assert_allclose(spread(x), band(x), atol=1e-6)


@pytest.mark.parametrize("in_sequence", [True, False])
def test_slopes_hold_where_its_own_derivative_cancels(in_sequence, precision):
    space = jb.KernelBall(lambda a, b: jnp.sinc(2 * (a - b)), 1.0, (0, 3), lipschitz=3.632)
    empty, rng = jb.sequential(space, jb.Bounded(0.01), capacity=48), np.random.default_rng(0)
    for _ in range(6):
        x = np.append(rng.uniform(0, 3, 38), [0, 3])
        u = 2 * np.pi * (x - 1.4321)
        y = 0.9 * np.sin(u) / u + rng.uniform(-0.01, 0.01, 40)
        band = empty.update(x, y) if in_sequence else jb.fit(x, y, space, jb.Bounded(0.01))
        assert covers(band.derivative(x), 1.8 * np.pi * (u * np.cos(u) - np.sin(u)) / u**2)
        assert width(band.derivative(x)) < 1.5  # The space alone allows 7.3.
