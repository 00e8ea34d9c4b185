"""In float32, the bounds of every fit on a kernel space scale with y and the stated sizes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband._base.noise import noise_traits
from tests.helpers import covers

RNG = np.random.default_rng(0)
X, GRID = RNG.random(300), np.linspace(0.02, 0.98, 25)
NOISE, DECADES = RNG.uniform(-0.1, 0.1, 300), 10 ** RNG.uniform(0, 12, 300)


def curve(x):
    return 0.5 * np.sin(2 * x)


def limited(s):
    return jb.BandLimited(1.0, s)


def bell(a, b):
    return jnp.exp(-((a - b) ** 2))


def rough(s):
    return jb.KernelBall(jb.Matern(0.5, 0.5), 2 * s, rank=16)


def paley_wiener(s):
    return jb.PaleyWiener(6.0, 4 * s * s, s)


def whole(space, noise, **options):
    return lambda s, y, w: jb.fit(X, y, space(s), noise(s), m=40, weights=w, **options)


def in_sequence(space, noise):
    return lambda s, y, w: jb.sequential(space(s), noise(s), capacity=300).update(X, y, weights=w)


MODELS = {
    "symmetric": lambda s: jb.Symmetric(),
    "symmetric with a scale": lambda s: jb.Symmetric(0.06 * s),
    "robust": lambda s: jb.Robust(),
    "robust with a scale": lambda s: jb.Robust(0.06 * s),
    "gaussian": lambda s: jb.Gaussian(),
    "gaussian with a scale": lambda s: jb.Gaussian(0.06 * s),
    "sub-gaussian": lambda s: jb.SubGaussian(0.1 * s),
    "bounded": lambda s: jb.Bounded(0.1 * s),
    "clusters": lambda s: jb.Invariant(jb.SignFlips(np.arange(300) // 2)),
    "correlated": lambda s: jb.Correlated(0.002),
    "exchangeable": lambda s: jb.Exchangeable(0.1 * s),
}
NORMS = ("gaussian", "gaussian with a scale", "sub-gaussian", "bounded")
FITS = {
    **{name: whole(limited, noise) for name, noise in MODELS.items()},
    **{f"sections, {name}": whole(rough, MODELS[name]) for name in NORMS},
    **{f"sequence, {name}": in_sequence(limited, MODELS[name]) for name in NORMS},
    **{
        f"windows, {name}": whole(limited, MODELS[name])
        for name in ("symmetric", "robust", "gaussian", "sub-gaussian")
    },
    "sequence of sections": in_sequence(rough, MODELS["sub-gaussian"]),
    "noiseless": lambda s, y, w: jb.fit(X, s * curve(X), limited(s), jb.Noiseless(), weights=w),
    "traced, with weights of 1/variance": lambda s, y, w: jax.jit(
        lambda y: jb.fit(
            X, y, limited(s), jb.SubGaussian(0.1), weights=(np.ones(300) if w is None else w) / s**2
        )
    )(y),
    "own kernel": whole(lambda s: jb.KernelBall(bell, 2 * s), MODELS["symmetric"]),
    "paley-wiener": whole(paley_wiener, MODELS["symmetric"]),
    "periodic": whole(lambda s: jb.Periodic(np.pi, 1, s), MODELS["symmetric"]),
    "refined": whole(paley_wiener, MODELS["symmetric"], method=jb.Refined()),
    "original": whole(limited, MODELS["symmetric"], method=jb.Original()),
}


@pytest.fixture(params=FITS)
def fit(request, monkeypatch):
    """A case's fit, in float32. One window is enough to take that route."""
    if request.param.startswith("windows"):
        for noise in MODELS.values():
            monkeypatch.setattr(type(noise_traits(noise(1.0))), "longest_whole", 0, raising=False)
    with jax.enable_x64(False):
        yield FITS[request.param]


@pytest.mark.filterwarnings("ignore:The weights have no effect")  # So it is under Noiseless.
@pytest.mark.parametrize("weights", [None, DECADES], ids=["unweighted", "twelve decades"])
@pytest.mark.slow_cases("with a scale", "paley-wiener", "periodic", "refined")
def test_bounds_scale_with_y(fit, weights):
    y = curve(X) + (NOISE if weights is None else NOISE / np.sqrt(weights))

    def answers(s):
        band = fit(s, s * y, weights)
        assert band.ok
        return np.array([*band(GRID), band.estimate(GRID)], float) / s

    unit = answers(1.0)
    assert covers(unit[:2], curve(GRID))
    # A sequence fixes its ridges for σ, which under these weights is below the rounding of x.
    if weights is None or fit is not FITS["sequence of sections"]:
        assert np.median(unit[1] - unit[0]) < 1.6
    # The heaviest rows' noise is as small as the rounding of y, so to round them anew would give
    # other data. Powers of two of the same size scale them exactly.
    for s in (1e-20, 1e20) if weights is None else (2.0**-66, 2.0**66):
        assert np.all(np.abs(answers(s) - unit) < 0.03 * (unit[1] - unit[0]) + 1e-5)


@pytest.mark.parametrize("s", [1e-20, 1e20])
def test_the_papers_building_blocks_scale_with_y(s):
    phi, y = np.column_stack([np.ones(300), X]), 1 + 2 * X + NOISE
    thetas = np.array([1, 2]) + np.random.default_rng(0).normal(0, 0.01, (50, 2))
    values = y[:5] + np.random.default_rng(0).normal(0, 0.1, (50, 5))

    def answers(s):
        region, test = jb.sps(phi, s * y), jb.kgp(X[:60], s * y[:60], 3.0, 5, confidence=0.5)
        assert region.reason is None
        sizes = *np.ravel(region.ellipsoid.bounds()), jb.interpolate(X[:3], s * y[:3], 30.0).norm
        inside = region.contains(s * thetas), region.ellipsoid.contains(s * thetas)
        return np.hstack([np.array(sizes, float) / s, *inside, test.contains_values(s * values)])

    with jax.enable_x64(False):
        np.testing.assert_allclose(answers(s), answers(1.0), rtol=1e-4)
