"""A new data set does not mean a new compilation. These tests count, and time nothing."""

import gc
import threading

import jax
import numpy as np
import pytest

import jaxband as jb
from jaxband._core import platforms, programs, stages
from tests.helpers import SPACE, compilations, width
from tests.reference.standard import GRID, data


@pytest.fixture(autouse=True)
def _never_promoted(monkeypatch):
    monkeypatch.setattr(stages, "PATIENCE", np.inf)


def use(seed, build, noise, place=np.asarray):
    """Everything that a user does with an unrelated data set."""
    rng = np.random.default_rng(seed)
    start, length, center = rng.normal(0, 1e3), 10 ** rng.uniform(-1, 4), rng.normal(0, 50)
    amplitude, t = rng.uniform(1, 9), rng.random(rng.integers(270, 400))
    space = build(length * rng.uniform(0.99, 1.01), amplitude, (start, start + length), center)
    x, y = start + length * t, center + amplitude * (0.3 * t + rng.uniform(-0.1, 0.1, len(t)))
    band = jb.fit(
        place(x),
        place(y),
        space,
        noise(amplitude, len(t)),
        confidence=(0.9, 0.95)[seed % 2],
        key=seed,
    )
    queries = place(start + length * rng.random(rng.integers(1, 2000)))
    band(queries), band.estimate(x), band.summary(), jb.diagnose(band)
    band.derivative(x[: 1 + seed]), band.difference(x[: 2 + seed], x[0]), band.maximum().contains(x)
    assert band.integral(x[: 1 + seed], start)[0].shape == (1 + seed,)


def limited(length, *rest):
    return jb.BandLimited(4.6 / length, *rest)


@pytest.mark.parametrize(
    ("build", "noise", "place"),
    [
        (limited, lambda a, n: jb.Symmetric(), np.asarray),
        (limited, lambda a, n: jb.Symmetric(), jax.device_put),
        (limited, lambda a, n: jb.Invariant(jb.SignFlips(np.arange(n) // 2)), np.asarray),
        (limited, lambda a, n: jb.Gaussian(), np.asarray),
        (limited, lambda a, n: jb.Robust(), np.asarray),
        pytest.param(
            limited, lambda a, n: jb.SubGaussian(a / 10), np.asarray, marks=pytest.mark.slow
        ),
        (limited, lambda a, n: jb.Bounded(a / 8), np.asarray),
        (
            lambda s, a, *rest: jb.PaleyWiener(29 / s, s * a * a, a, *rest),
            lambda a, n: jb.Symmetric(),
            np.asarray,
        ),
        (
            lambda s, *rest: jb.MultiBand([(0, 1 / s), (4 / s, 4.6 / s)], *rest),
            lambda a, n: jb.Symmetric(),
            np.asarray,
        ),
        pytest.param(
            lambda s, *rest: jb.KernelBall(jb.Matern(s / 2), *rest, rank=24),
            lambda a, n: jb.Symmetric(),
            np.asarray,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_unrelated_data_set_compiles_nothing(build, noise, place):
    use(0, build, noise, place)
    with compilations() as names:
        for seed in range(1, 5):
            use(seed, build, noise, place)
    assert names == []


@pytest.mark.slow
def test_thirty_data_sets_need_a_few_programs():
    rng = np.random.default_rng(0)
    with compilations() as names:
        for _ in range(30):
            length, n = 10 ** rng.uniform(-2, 3), rng.integers(250, 901)
            space = jb.BandLimited(2 * rng.uniform(0.9, 1.1) / length, 2.0, (0, length))
            x, confidence = length * rng.random(n), rng.choice([0.9, 0.95])
            band = jb.fit(x, rng.normal(size=n), space, confidence=confidence)
            band(length * rng.random(rng.integers(300, 501)))
    assert 0 < len(names) <= 16, names


def test_a_stage_is_compiled_in_full_once_it_has_been_repeated_or_is_large(monkeypatch):
    monkeypatch.setattr(stages, "PATIENCE", 3)
    double = stages.stage()(lambda x: 2 * x)
    small, large, counts = np.ones(3), np.ones(10**6), []
    for x in (*[small] * 6, *[large] * 6):
        with compilations() as names:
            np.testing.assert_array_equal(double(x), 2 * x)
        counts.append(len(names))
    assert counts == [1, 0, 0, 1, 0, 0, 1, 0, 0, 0, 0, 0]
    assert jax.jit(lambda: double(small))().tolist() == [2, 2, 2]


def test_only_a_plain_call_leaves_out_the_accelerators_code():
    traced = []

    @jax.jit
    def inner(x):
        return platforms.choose(x, cpu=lambda x: x + 1, default=lambda x: traced.append(1) or x + 2)

    step = stages.stage()(lambda x: inner(x))
    assert step(np.ones(1)) == 2
    assert not traced
    assert jax.jit(step)(np.ones(1)) == 2
    assert traced


def test_repeated_fits_start_no_thread(monkeypatch):
    started = []
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(thread.name))
    x, y, _ = data(0)
    bounds = [jb.fit(x, y, SPACE)(GRID) for _ in range(8)]
    assert started == []
    np.testing.assert_array_equal(bounds[0], bounds[-1])


def test_an_option_that_xla_has_dropped_is_left_out(monkeypatch):
    monkeypatch.setitem(stages._QUICK_OPTIONS, "xla_no_such_option", True)
    assert stages.stage()(lambda x: x + 1)(np.ones(1)) == 2


@pytest.mark.parametrize(
    "noise",
    [
        *(jb.Symmetric(), jb.Invariant(jb.SignFlips(np.arange(300) // 3)), jb.Gaussian()),
        *(jb.SubGaussian(0.4), jb.Bounded(2.5), jb.Robust()),
    ],
)
def test_padding_changes_no_band(noise):
    """Under jit nothing is padded."""
    x, y, _ = data(0)
    padded, exact = (
        jb.fit(x, y, SPACE, noise),
        jax.jit(lambda x, y: jb.fit(x, y, SPACE, noise))(x, y),
    )
    np.testing.assert_allclose(padded(GRID), exact(GRID), atol=1e-4 * width(exact(GRID)))
    assert jax.tree.all(jax.tree.map(lambda a, b: np.shape(a) == np.shape(b), padded, exact))


def test_lengths_are_padded_by_a_bounded_share():
    lengths = {n: stages.padded_length(n) for n in (*range(1, 5000, 7), 65_537, 10**6, 10**7)}
    assert all(
        n <= length < max(129, 2 * n if n <= 2048 else 1.26 * n) for n, length in lengths.items()
    )
    assert len(set(lengths.values())) < 15


@pytest.mark.skipif(programs.count_maps() is None, reason="needs /proc")
def test_old_programs_are_freed_and_the_users_are_not(monkeypatch):
    monkeypatch.setattr(programs, "_KEPT", type(programs._KEPT)())
    monkeypatch.setattr(programs, "MOST_MAPS", 500)
    own, sort = jax.jit(lambda x: x + 1), stages.stage()(lambda x: jax.numpy.sort(x).cumsum())
    own(1.0)
    maps = []
    for size in range(2, 30):
        sort(np.ones(size))
        gc.collect(0)
        maps.append(programs.count_maps())
    assert maps[-1] - maps[8] < (maps[4] - maps[0]) * 2
    with compilations() as names:
        own(1.0), sort(np.ones(29))
    assert names == []
