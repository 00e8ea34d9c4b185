import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband.simulate import Curves
from tests.helpers import SPACE, assert_at_least, covers, median_width, width
from tests.reference.programs import assert_matches, printed_query, xi_sdp
from tests.reference.standard import GRID, TAIL, data, exponential, kernel


@pytest.mark.parametrize("method", [jb.Refined(d=7), jb.Original(d=7)])
@pytest.mark.first
def test_bounds_match_the_printed_programs(method):
    """With the sinc kernel's Gram matrix, which at d = 7 is still usable."""
    x, y, curve = data(3)
    band = jb.fit(x, y, SPACE, method=method)
    anchors = jax.device_get(band.anchors)
    inputs, center, shape = x[anchors.rows], anchors.center, anchors.shape
    assert covers((anchors.lower, anchors.upper), curve(inputs))
    half, whiten = np.linalg.norm(shape, axis=1), np.linalg.inv(np.linalg.qr(shape.T)[1]).T
    refined = isinstance(method, jb.Refined)
    energy = -xi_sdp(center, shape) if refined else np.mean((abs(center) + half) ** 2)
    tau = energy + np.sqrt(np.log(0.025) / -14) + TAIL
    assert band.norm_bound == pytest.approx(tau, rel=1e-4)

    def constrain(z):
        return [cp.norm(whiten @ (z - center)) <= 1 if refined else cp.abs(z - center) <= half]

    queries = np.linspace(0, 1, 21)
    extended = [np.append(query, inputs) for query in queries]
    exact = [printed_query(kernel(points, points), tau, constrain) for points in extended]
    assert_matches(band(queries), np.clip(exact, -1, 1), inside=1e-5)


def test_each_refinement_narrows_the_band():
    methods = [
        jb.Original(17),
        jb.Original(17, refine_norm=True),
        jb.Refined(17, refine_norm=False),
        jb.Refined(17),
    ]
    widths = []
    for seed in range(20):
        bands = [jb.fit(*data(seed)[:2], SPACE, method=method, key=seed) for method in methods]
        taus = [float(band.norm_bound) for band in bands]
        assert taus[3] == pytest.approx(taus[1])
        assert taus[3] < taus[0] == pytest.approx(taus[2])
        bounds = [np.asarray(band(GRID)) for band in bands]
        for outer, inner in ((0, 1), (0, 2), (1, 3), (2, 3)):
            assert np.all((bounds[inner] - bounds[outer]) * [[1], [-1]] >= -1e-5)
        widths.append([width(bounds[0]), width(bounds[3])])
    original, refined = np.median(widths, axis=0)
    assert refined <= 0.75 * original


def test_refined_width(precision):
    assert median_width(fit={"method": jb.Refined()}) <= 1.3


@pytest.mark.parametrize("confidence", [0.95, 0.5])
def test_each_stage_covers(confidence):
    curves = Curves(SPACE, boundary=True)
    result = jb.coverage(
        SPACE, 300, 200, method=jb.Refined(), confidence=confidence, points=64, sample_curve=curves
    )
    assert_at_least(result.covered, confidence)
    assert_at_least(np.arange(200) < 200 * result.stages["ellipsoid"], (1 + confidence) / 2)
    assert_at_least(np.arange(200) < 200 * result.stages["norm_bound"], confidence)


def test_the_ellipsoid_covers_and_is_nearly_exact_with_many_rows():
    """Here the outer approximation costs little, so a radius too small or too large would show."""
    space = jb.BandLimited(0.3)
    result = jb.coverage(
        space, 4000, 240, method=jb.Refined(3, 0.01), confidence=0.5, m=50, points=8
    )
    assert_at_least(np.arange(240) < 240 * result.stages["ellipsoid"], 0.52)
    assert result.stages["ellipsoid"] < 0.72


def ramp(x):
    return 0.5 + x


def test_a_known_density_keeps_the_guarantee():
    def inputs(key, n):
        return jnp.sqrt(0.25 + 2 * jax.random.uniform(key, (n,))) - 0.5

    method = jb.Original(density=ramp, min_density=0.5)
    result = jb.coverage(
        SPACE, 300, 80, method=method, confidence=0.5, points=24, sample_inputs=inputs
    )
    assert_at_least(result.covered, 0.5)
    assert_at_least(np.arange(80) < 80 * result.stages["norm_bound"], 0.5)
    x, y, _ = data(0)
    with pytest.raises(ValueError, match="lower min_density"):
        jb.fit(x, y, SPACE, method=jb.Original(density=ramp, min_density=0.9))
    with pytest.raises(ValueError, match="integrates to"):
        jb.fit(x, y, SPACE, method=jb.Original(density=jnp.exp, min_density=0.9))


@pytest.mark.parametrize(
    ("space", "noise", "method"),
    [
        (SPACE, jb.Exchangeable(0.3), jb.Refined()),
        (jb.BandLimited(4.8, 1.5), jb.Exchangeable(), jb.Original()),
        (jb.KernelBall(jb.SquaredExponential(0.06), 4.0), jb.Bounded(3.0), jb.Refined()),
    ],
)
def test_spaces_noises_and_methods_combine(space, noise, method):
    x, y, curve = data(0, noise=exponential)
    assert covers(jb.fit(x, y, space, noise, method)(GRID), curve(GRID))


def test_plainly_uneven_inputs_draw_a_warning():
    x, y, _ = data(0, inputs=lambda rng, n: rng.random(n) ** 2)
    with pytest.warns(jb.BandWarning, match="uniform"):
        jb.fit(x, y, SPACE, method=jb.Refined())


@pytest.mark.parametrize(
    ("method", "noise"),
    [
        (jb.Refined(17, perturb="first_d"), jb.Symmetric()),
        (jb.Original(8, perturb="first_d", ridge=0.01), jb.Exchangeable()),
    ],
)
def test_the_printed_pipeline_reports_its_infinite_radius(method, noise, precision):
    for seed in range(5):
        band = jb.fit(*data(seed)[:2], SPACE, noise, method, key=seed)
        assert band.ok
        assert np.isposinf(band.radius)
        np.testing.assert_allclose(band(GRID), np.outer([-1, 1], np.ones(201)), atol=1e-6)
    assert "unbounded" in band.summary()
