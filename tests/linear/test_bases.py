"""The bases against SciPy, through exact data, for which the band is the curve itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxband as jb
from tests.helpers import covers, unbounded
from tests.reference.linear import natural_basis

RNG = np.random.default_rng(0)
X = RNG.uniform(1, 5, 100)
AT = np.linspace(0, 6, 25) + 0.01
QUANTILES = np.quantile(X, np.linspace(0, 1, 5))
VALUES = np.array([1.0, -2.0, 0.5, 3.0, 2.0])


def spline(knots):
    return lambda x: natural_basis(np.array(knots), np.atleast_1d(x)) @ VALUES[: len(knots)]


def jumps(x):
    return spline(QUANTILES)(x) + (x >= 2.5) * (2 - x) - 3 * (x >= 4)


CURVES = {
    "cubic": (jb.Polynomial(3), lambda x: 1 + x - 2 * x**2 + 0.3 * x**3),
    "lines": (jb.Polynomial(1, breaks=[3]), lambda x: np.where(x >= 3, 9 - 2 * x, x)),
    "quantile knots": (jb.Spline(4), spline(QUANTILES)),
    "inner knots": (jb.Spline(knots=[2, 3.5]), spline([X.min(), 2, 3.5, X.max()])),
    "all knots": (jb.Spline(knots=[0.5, 2, 3.5, 5.5]), spline([0.5, 2, 3.5, 5.5])),
    "jumps": (jb.Spline(4, breaks=[2.5, 4]), jumps),
}


def tight(bounds, truth, tolerance, slack=0.0):
    lower, upper = np.asarray(bounds, float)
    return covers((lower - slack, upper + slack), truth) and np.max(upper - lower) < tolerance


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.slow_cases("float64", "inner knots", "all knots")
def test_every_question_on_exact_data(name, precision):
    (space, curve), tolerance = CURVES[name], {"float32": 0.3, "float64": 1e-8}[precision]
    band = jb.fit(X, curve(X), space, jb.Noiseless())
    assert tight(band(AT), curve(AT), tolerance)
    assert tight(band.difference(AT, 2.2), curve(AT) - curve(np.array([2.2])), tolerance)
    slopes = (curve(AT + 1e-6) - curve(AT - 1e-6)) / 2e-6
    assert tight(band.derivative(AT), slopes, tolerance, 1e-7)
    kinks = [*QUANTILES, X.min(), X.max(), 0.5, 2, 2.5, 3, 3.5, 4, 5.5]
    area = quad(lambda x: curve(np.array([x]))[0], 0.2, 5.7, points=kinks, limit=200)[0]
    assert tight(band.integral([0.2, 5.7], [5.7, 0.2]), [area, -area], tolerance, 1e-10)

    fine = np.append(np.linspace(X.min(), X.max(), 20001), np.nextafter([2.5, 3, 4], 0))
    peak, values = band.maximum(), curve(fine)
    assert tight((peak.lower, peak.upper), values.max(), 0.03 + tolerance, 1e-7)
    assert peak.contains(fine[values.argmax()])
    level = float(np.median(values))
    above = np.any([(a <= fine) & (fine <= b) for a, b in band.above(level)], axis=0)
    assert np.all(values[above] > level)
    assert above.mean() > 0.45


def test_a_traced_x_gives_the_same_splines():
    space, y = jb.Spline(knots=[0.5, 2, 3.5], breaks=[4]), RNG.normal(size=100)
    fit = lambda x: jnp.stack(jb.fit(x, y, space, jb.SubGaussian(1.0))(AT))  # noqa: E731
    np.testing.assert_allclose(jax.jit(fit)(X), fit(X), atol=1e-8)


def test_tied_quantiles_give_fewer_knots():
    x = np.append(np.zeros(70), X[:30])
    curve = spline(np.unique(np.quantile(x, np.linspace(0, 1, 5))))
    with pytest.warns(jb.BandWarning, match="has only 2 degree"):
        assert tight(jb.fit(x, curve(x), jb.Spline(4), jb.Noiseless())(AT), curve(AT), 1e-8)
    with pytest.warns(jb.BandWarning):
        assert unbounded(jb.fit(0 * X + 3, 0 * X, jb.Spline(4), jb.Noiseless())(10.0))


def test_one_far_input_merges_no_knots():
    x = np.append(1e8, X[1:])
    curve = spline(np.quantile(x, np.linspace(0, 1, 5)))
    assert tight(jb.fit(x, curve(x), jb.Spline(4), jb.Noiseless())(X[1:]), curve(X[1:]), 1e-4)


def test_a_break_belongs_to_the_piece_that_starts_there(precision):
    x = np.arange(100) / 10
    band = jb.fit(x, 1.0 * (x >= 0.7), jb.Polynomial(1, breaks=0.7), jb.Noiseless())
    assert tight(band([np.nextafter(0.7, 0), 0.7]), [0, 1], 0.01)
    assert tight(jax.jit(band)(jnp.array([0.6999, 0.7])), [0, 1], 0.01)
    assert unbounded(band.derivative(0.7))


def test_dates_and_a_logarithmic_axis(precision):
    days = pd.date_range("2024-01-01", periods=100).to_numpy()
    y = 0.01 * np.arange(100) + (days >= np.datetime64("2024-03-01"))
    band = jb.fit(days, y, jb.Spline(2, breaks=["2024-03-01"]), jb.Noiseless())
    assert tight(band.difference("2024-03-01", "2024-02-29"), 1.01, 0.01)
    assert tight(np.array(band.derivative("2024-02-01")) * 86400, 0.01, 1e-3)
    assert "may jump at 2024-03-01" in " ".join(band.summary().split())

    band = jb.fit(X, 2 * np.log(X), jb.Polynomial(1, scale="log"), jb.Noiseless())
    assert tight(band([0.1, 30]), 2 * np.log([0.1, 30]), 0.01)
    assert tight(band.derivative(2.0), 1.0, 0.01)
    assert tight(band.integral(1, np.e), 2.0, 0.02)
    assert unbounded(band(-1.0))


def test_a_domain_confines_the_band():
    band = jb.fit(X, X, jb.Polynomial(1, domain=(0, 10)), jb.Noiseless())
    assert tight((band.maximum().lower, band.maximum().upper), 10, 0.01)
    assert unbounded(band(10.1))


def test_a_misfit_covers_the_worst_curve_and_leaves_no_slope():
    def curve(x):
        return x + 0.1 * np.sign(x - 3)

    for noise in (jb.Noiseless(), jb.Symmetric(), jb.Gaussian()):
        band = jb.fit(X, curve(X), jb.Polynomial(1, misfit=0.1), noise)
        assert tight(band(X), curve(X), 2.0)
        assert unbounded(band.derivative(2.0))
        assert not covers(jb.fit(X, curve(X), jb.Polynomial(1))(X), curve(X))


def test_a_norm_bound_is_about_the_powers_of_x():
    space, x = jb.Polynomial(2, norm_bound=3.0), np.array([0.5])
    lower, upper = jb.fit(x, [0.0], space, jb.SubGaussian(100.0))(2.0)
    assert (lower, upper) == pytest.approx((-3 * 21**0.5, 3 * 21**0.5))
    with pytest.warns(jb.BandWarning, match="Raise the norm_bound"):
        assert jb.fit(X, 4 * X + RNG.normal(0, 0.01, 100), space).status == jb.Status.CONTRADICTION


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jb.Polynomial(-1), "degree"),
        (lambda: jb.Polynomial(30), "use a Spline"),
        (lambda: jb.Spline(), "either its degrees of freedom"),
        (lambda: jb.Spline(3, knots=[1]), "either its degrees of freedom"),
        (lambda: jb.Spline(knots=[1, 1]), "distinct"),
        (lambda: jb.Spline(3, misfit=-1), "misfit"),
        (lambda: jb.Spline(3, breaks=[0], scale="log"), "above 0"),
        (lambda: jb.fit(X, X, jb.Spline(3, breaks=["2024-01-01"])), "x holds numbers"),
        (lambda: jb.fit(np.ones((5, 2)), X[:5], jb.Spline(3)), "on one axis"),
        (lambda: jb.fit(X, X, jb.Spline(3), jb.Robust()), "Use Spline with Symmetric"),
        (
            lambda: jb.fit(X, 0 * X, jb.Spline(3), jb.Poisson()),
            "limit on the rate. Use Shape with Poisson",
        ),
        (lambda: jb.Linear(np.eye(2)), "pass that as x"),
        (lambda: jb.fit(X, X, jb.Linear(lambda x: np.sin(x))), "must be a JAX function"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()
