"""Exact or bounded data from a curve of the space are always inside the band."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxband as jb
from tests.helpers import covers

# Few bandwidths and lengths, so that the examples share compiled programs.
CYCLES = st.sampled_from([0.02, 2.4])
KINDS = ["BandLimited", "MultiBand", "PaleyWiener", "Matern", "SquaredExponential", "steps"]


def steps(a, b):
    return (jnp.floor(a) == jnp.floor(b)) * 1.0


def draw_curve(kind, cycles, domain, amplitude, center, rng):
    """A space, and in plain NumPy a curve on its boundary."""
    start, length = domain[0], domain[1] - domain[0]
    frequency, phase, peak = cycles / length, rng.uniform(0, 7), start + length * rng.random()
    if kind == "BandLimited":
        used = frequency * rng.choice([1, rng.random(), 0])
        space = jb.BandLimited(frequency, amplitude, domain, center)
        return space, lambda x: np.cos(2 * np.pi * used * (x - start) + phase)
    if kind == "MultiBand":
        space = jb.MultiBand([(0, 0), (frequency, frequency)], amplitude, domain, center)
        return space, lambda x: 0.4 + 0.6 * np.cos(2 * np.pi * frequency * (x - start) + phase)
    if kind == "PaleyWiener":  # The whole energy of a sinc bounds its tail's.
        space = jb.PaleyWiener(
            2 * np.pi * frequency, amplitude**2 / (2 * frequency), amplitude, domain, center
        )
        return space, lambda x: np.sinc(2 * frequency * (x - peak))
    if kind == "steps":
        return jb.KernelBall(
            steps, amplitude, domain, center, 16
        ), lambda x: 1.0 * (np.floor(x) == np.floor(peak))
    scale = length / (1 + 2 * cycles)
    if kind == "Matern":
        space = jb.KernelBall(jb.Matern(scale, 0.5), amplitude, domain, center, 16)
        return space, lambda x: np.exp(-abs(x - peak) / scale)
    space = jb.KernelBall(jb.SquaredExponential(scale), amplitude, domain, center, 16)
    return space, lambda x: np.exp(-(((x - peak) / scale) ** 2) / 2)


@settings(max_examples=settings().max_examples * 2 // 3)
@pytest.mark.slow  # Its twin is the contract's `is_never_wrong`.
@given(
    kind=st.sampled_from(KINDS),
    cycles=CYCLES,
    start=st.sampled_from([0.0, -1.0, 1826.3, 1.7e9]) | st.floats(-1e4, 1e4),
    length=st.floats(1e-2, 1e5),
    amplitude=st.floats(1e-6, 1e6),
    level=st.sampled_from([0.0, 1.0, -300.0]),
    rows=st.integers(1, 128) | st.integers(1025, 2048),
    sites=st.none() | st.integers(1, 12),
    limit=st.sampled_from([0.0, 0.0, 1e-5, 0.1, 30.0]),
    x64=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_the_curve_is_inside(
    kind, cycles, start, length, amplitude, level, rows, sites, limit, x64, seed
):
    rng, center = np.random.default_rng(seed), level * amplitude
    domain = start, start + length
    space, shape = draw_curve(kind, cycles, domain, amplitude, center, rng)
    places = rng.random(rows) if sites is None else rng.integers(0, sites + 1, rows) / sites
    x = (start + length * places).clip(*domain)
    queries = np.concatenate([x[:100], np.linspace(*domain, 101)])
    errors = (
        limit
        * amplitude
        * rng.choice([rng.choice([-1, 1], rows), np.ones(rows), rng.uniform(-1, 1, rows)])
    )
    noise = jb.Bounded(limit * amplitude) if limit else jb.Noiseless()
    with jax.enable_x64(x64):
        band = jb.fit(x, center + amplitude * shape(x) + errors, space, noise)
        assert covers(band(queries), center + amplitude * shape(queries))
