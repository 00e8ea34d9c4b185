import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband._base.rows import Points
from jaxband._base.space import box_of
from jaxband._kernel.traits import ball_of
from jaxband.simulate import Curves
from tests.helpers import SPACE
from tests.reference import standard

SQUARE = ((0, 1), (-1, 1))
SPACES = {
    "paley-wiener": SPACE,
    "stretched": jb.PaleyWiener(4.0, 0.5, 3.0, (10, 15), 7.0, max_eta=6.0),
    "band-limited": jb.BandLimited(4.8, 1.5),
    "slow": jb.BandLimited(1e-3, max_cutoff=0.5),
    "multi-band": jb.MultiBand([(0, 1), (19, 20), (19.5, 21)]),
    "matern": jb.KernelBall(jb.Matern(0.3, 1.5), 2.0),
    "rough": jb.KernelBall(jb.Matern(0.3, 0.5), 2.0),
    "own": jb.KernelBall(lambda a, b: (1 + a * b) ** 3, 2.0, (1, 3)),
    "paley-wiener-2d": jb.PaleyWiener((8.0, 4.0), 0.3, domain=SQUARE),
    "band-limited-2d": jb.BandLimited(0.7, domain=SQUARE),
    "kernel-2d": jb.KernelBall(jb.SquaredExponential((0.4, 0.8)), 1.0, SQUARE),
}


def expand(features, t):
    return features.expand(Points(jnp.asarray(t)), jnp.zeros(t.shape[1]))


@pytest.mark.parametrize("name", SPACES)
def test_curves_on_the_boundary_lie_in_the_ball(name):
    """The least-norm coefficients that fit within the remainder have norm at most 1."""
    space = SPACES[name]
    t = np.random.default_rng(0).uniform(-1, 1, (600, box_of(space).dimension))

    @jax.jit
    def evaluate(keys):
        features, x = ball_of(space).features(3e-6), box_of(space).restore(t)
        values = jax.vmap(lambda key: Curves(space, boundary=True)(key)(x))(keys)
        return *expand(features, t), values

    phi, remainder, limit, values = map(
        np.asarray, evaluate(jax.random.split(jax.random.key(0), 10))
    )
    values = (values - space.center) / ball_of(space).scale
    ridge = np.linalg.norm(remainder)
    stacked = np.vstack([phi, ridge * np.eye(phi.shape[1])])
    a = np.linalg.lstsq(stacked, np.pad(values.T, ((0, phi.shape[1]), (0, 0))))[0]
    assert np.linalg.norm(a, axis=0).max() <= 1 + 1e-6
    assert np.linalg.norm(phi @ a - values.T, axis=0).max() <= 1.5 * ridge
    assert np.all(np.abs(values) <= limit + 1e-9)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_the_remainder_bounds_what_the_features_miss_of_the_kernel(tolerance):
    features, x = ball_of(SPACE).features(tolerance), np.linspace(0, 1, 101)
    t = 2 * x[:, None] - 1
    psi = np.asarray(features(t)) @ np.linalg.inv(features.energy.matrix)
    error = np.abs(2 * psi @ psi.T - standard.kernel(x, x))
    remainder = expand(features, t).allowance[0]
    assert error.max() <= 2 * remainder * np.linalg.norm(psi, axis=1).max()
    assert remainder < 4 * tolerance


@pytest.mark.parametrize(
    "space", [SPACE, jb.BandLimited(7.0), jb.BandLimited(150.0), SPACES["matern"]]
)
def test_float32_features_err_by_less_than_their_allowance(space):
    t = np.concatenate([np.linspace(-1, 1, 999), 1 - np.geomspace(1e-7, 0.01, 999)])[:, None]
    t = t.astype(np.float32)
    with jax.enable_x64(False):
        features = ball_of(space).features(3e-6)
        single = np.asarray(jax.jit(lambda t: features(t))(t))
        allowance = expand(features, t).allowance - getattr(features, "truncation", 0)
    double = jax.tree.map(lambda a: a.astype(float) if jnp.result_type(a) == "f4" else a, features)
    assert np.all(
        np.linalg.norm(single - jax.jit(double)(t.astype(float)), axis=1) < np.asarray(allowance)
    )


@pytest.mark.parametrize("kernel", [jb.SquaredExponential(0.01), jb.Matern(2.0)])
def test_the_float32_power_function_is_never_too_small(kernel):
    t = np.linspace(-1, 1, 2001, dtype=np.float32)[:, None]
    with jax.enable_x64(False):
        features = ball_of(jb.KernelBall(kernel, 1.0)).features(3e-6)
        phi, remainder, _ = map(np.asarray, expand(features, t))
    weights = np.asarray(phi, float) @ np.asarray(features.mix, float).T
    pivots, points = (np.asarray(a, float)[:, 0] / 2 for a in (features.pivots, t))
    gram = jax.vmap(jax.vmap(kernel, (None, 0)), (0, None))
    exact = 1 + np.sum((weights @ gram(pivots, pivots) - 2 * gram(points, pivots)) * weights, 1)
    assert np.all(exact < remainder**2)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, np.inf])
def test_kernels_match_scikit_learn(nu):
    from sklearn.gaussian_process.kernels import Matern

    kernel = jb.Matern((0.3, 2.0), nu) if nu < 3 else jb.SquaredExponential((0.3, 2.0))
    points = np.random.default_rng(0).random((2, 2))
    assert kernel(*points) == pytest.approx(Matern([0.3, 2.0], nu=nu)(points)[0, 1])


def test_spaces_are_immutable_values():
    assert dataclasses.replace(SPACE, eta=40.0) == jb.PaleyWiener(40)
    assert jb.BandLimited(period=0.25) == jb.BandLimited(4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        SPACE.eta = 3.0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jb.BandLimited(5e5), "degrees of freedom.*Lower the cutoff"),
        (lambda: jb.BandLimited(1e308, domain=(0, 1e300)), "Lower the cutoff"),
        (lambda: jb.MultiBand([(5e3, 5e3)]), "polynomial terms"),
        (lambda: jb.BandLimited(-1.0), "cutoff must be above 0"),
        (lambda: jb.BandLimited(), "either cutoff or period"),
        (lambda: jb.BandLimited(period="11h"), "domain must be dates"),
        (lambda: jb.BandLimited(2.0, max_cutoff=1.0), "above max_cutoff"),
        (lambda: jb.BandLimited((1.0, 2.0)), "one for each axis"),
        (lambda: jb.PaleyWiener(np.nan), "eta must be finite"),
        (lambda: jb.PaleyWiener(30, tail_energy=0), "tail_energy"),
        (lambda: jb.PaleyWiener(30, amplitude="1"), "amplitude"),
        (lambda: jb.PaleyWiener(30, domain=(1, 0)), "start < end"),
        (lambda: jb.PaleyWiener(30, domain=[(0, 1)] * 4), "up to 3 axes"),
        (lambda: jax.jit(jb.PaleyWiener)(30.0), "pass max_eta"),
        (lambda: jb.MultiBand([1, 2]), "pairs"),
        (lambda: jb.Matern(0.2, nu=2), "nu must be"),
        (lambda: jb.KernelBall(lambda a, b: 1 + abs(a - b), 1.0), "positive semi-definite"),
        (lambda: jb.KernelBall(lambda a, b: np.exp(a - b), 1.0), "JAX function"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
