"""Pointwise bands of linear models and of spaces with features."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxband as jb
from jaxband._base.checks import random_key
from jaxband._kernel.sets.flips import signs
from tests.helpers import assert_at_least, covers, unbounded

N, RNG = 120, np.random.default_rng(0)
X, NOISE = RNG.random(N), RNG.normal(size=N)
Y, AT = 1 - 2 * X + X**2 + 0.1 * NOISE, np.linspace(0.05, 0.95, 19)
PARABOLA, SMOOTH = jb.Polynomial(2), jb.BandLimited(1.0, 1.5, domain=(0, 1))


def width(bounds):
    return np.asarray(bounds[1]) - np.asarray(bounds[0])


def student(design, y, question, confidence=0.95):
    coefficients, squares = np.linalg.lstsq(design, y)[:2]
    freedom = len(y) - design.shape[1]
    variance = question @ np.linalg.solve(design.T @ design, question) * squares[0] / freedom
    return stats.t.interval(confidence, freedom, question @ coefficients, variance**0.5)


def powers(x):
    return np.vander(np.atleast_1d(x), 3)


QUESTIONS = {
    "value": (lambda band: band(0.3), powers(0.3)[0]),
    "difference": (lambda band: band.difference(0.9, 0.2), (powers(0.9) - powers(0.2))[0]),
    "derivative": (lambda band: band.derivative(0.4), np.array([0.8, 1, 0])),
    "integral": (lambda band: band.integral(0.0, 0.6), np.array([0.072, 0.18, 0.6])),
}


@pytest.mark.first
def test_gaussian_noise_gives_students_interval():
    band = jb.fit(X[:40], Y[:40], PARABOLA, jb.Gaussian()).pointwise()
    for ask, question in QUESTIONS.values():
        np.testing.assert_allclose(ask(band), student(powers(X[:40]), Y[:40], question), atol=1e-9)


def test_sign_flips_give_the_outer_answers_of_the_halves():
    band = jb.fit(X, Y, PARABOLA, key=3).pointwise(key=3)
    sides = np.asarray(signs(random_key(3), 199, jnp.arange(N))) > 0
    fits = [[np.polyfit(X[half], Y[half], 2) for half in (side, ~side)] for side in sides]
    for ask, question in QUESTIONS.values():
        answers = np.array(fits) @ question
        expected = np.sort(answers.min(axis=1))[4], np.sort(answers.max(axis=1))[-5]
        np.testing.assert_allclose(ask(band), expected, atol=1e-9)


def test_sub_gaussian_noise_gives_chernoffs_interval():
    lower, upper = jb.fit(X, Y, PARABOLA, jb.SubGaussian(0.1)).pointwise()(0.3)
    deviation = 0.1 * np.linalg.norm(powers(0.3) @ np.linalg.pinv(powers(X)))
    assert (upper - lower) / 2 == pytest.approx(deviation * np.sqrt(2 * np.log(40)))


def test_an_integral_on_a_log_axis_is_one_question():
    x = 10 ** (3 * X[:40])
    band = jb.fit(x, Y[:40], jb.Polynomial(2, scale="log"), jb.Gaussian()).pointwise()
    question = integrate.quad_vec(lambda x: powers(np.log10(x))[0], 2, 700)[0]
    expected = student(powers(np.log10(x)), Y[:40], question)
    found = band.integral(2, 700)
    assert found[0] <= expected[0] <= expected[1] <= found[1]
    assert width(found) < 1.001 * width(expected)
    np.testing.assert_allclose(band.integral(700, 2), (-found[1], -found[0]))


def test_an_integral_over_cycles_is_one_question():
    y = 2 + np.sin(2 * np.pi * X) + 0.1 * NOISE
    whole = jb.fit(X, y, jb.Periodic(1.0, 1, 1.5, center=2), jb.SubGaussian(0.1))
    truth = 2 * 3.25 + 1 / (2 * np.pi)
    assert covers(found := whole.pointwise().integral(0.0, 3.25), truth)
    # The mean of N rows has the deviation 0.1/√N, and the quarter of a cycle adds little.
    assert width(found) < 1.1 * 3.25 * 2 * 2.72 * 0.1 / N**0.5


def noise_of(name, rng, curve):
    """y for a curve, with heavy tails and unequal spread where the model allows them."""
    if name == "Poisson":
        return rng.poisson(20 * curve)
    heavy = rng.standard_t(2, N) * (0.1 + X)
    return curve + 0.1 * (heavy if name in ("Symmetric", "Robust") else rng.normal(size=N))


@pytest.mark.filterwarnings("ignore:The data contradict")
@pytest.mark.parametrize("confidence", [0.5, 0.95])
@pytest.mark.parametrize(
    ("space", "noise"),
    [
        (PARABOLA, jb.Symmetric()),
        (SMOOTH, jb.Symmetric()),
        (SMOOTH, jb.Gaussian()),
        (SMOOTH, jb.Poisson(20.0)),
        (SMOOTH, jb.Robust()),
    ],
    ids=lambda choice: type(choice).__name__,
)
@pytest.mark.slow_cases("-0.95")
def test_coverage(space, noise, confidence):
    """The smooth curve has the highest frequency of its space, and reaches its amplitude."""
    curve = np.square if space is PARABOLA else lambda x: 0.75 + 0.75 * np.sin(2 * np.pi * x)
    rng, hits = np.random.default_rng(1), []
    for key in range(100):
        y = noise_of(type(noise).__name__, rng, curve(X))
        band = jb.fit(X, y, space, noise, confidence=confidence, m=40, key=key).pointwise(key=key)
        hits.append(
            (
                covers(band(0.02), curve(0.02)),
                covers(band.difference(0.8, 0.3), curve(0.8) - curve(0.3)),
            )
        )
    for each in np.transpose(hits):
        assert_at_least(each, confidence)


def test_the_ridges_bias_is_allowed_for(precision):
    """With so little noise the interval is all bias, and must hold every time."""
    space = jb.Polynomial(2, norm_bound=3.0)
    for noise in (jb.Symmetric(0.5), jb.Gaussian(0.5)):
        band = jb.fit(X, powers(X) @ [2, -2, 1] + 1e-9 * NOISE, space, noise, confidence=0.5)
        assert covers(band.pointwise()(AT), powers(AT) @ [2, -2, 1])


def test_a_misfit_is_allowed_for():
    curve = X + 0.05 * np.sign(np.sin(9 * X))
    band = jb.fit(X, curve, jb.Polynomial(1, misfit=0.05), confidence=0.5).pointwise()
    assert covers(band(AT), AT + 0.05 * np.sign(np.sin(9 * AT)))
    assert unbounded(band.derivative(0.5))


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Gaussian(), jb.SubGaussian(0.1), jb.Robust()])
def test_a_kernel_bands_values_are_a_quarter_narrower(noise):
    band = jb.fit(X, Y, SMOOTH, noise)
    assert np.median(width(band.pointwise()(AT)) / width(band(AT))) <= 0.75


def test_one_difference_is_near_the_oracles_width():
    rng, ratios = np.random.default_rng(0), []
    for key in range(12):
        x = rng.random(500)
        deviation, design = 0.1 + 1.9 * x**2, np.polynomial.chebyshev.chebvander(2 * x - 1, 9)
        band = jb.fit(x, deviation * rng.normal(size=500), jb.Polynomial(9), key=key)
        question = np.diff(np.polynomial.chebyshev.chebvander([-0.6, 0.6], 9), axis=0)[0]
        oracle = 2 * 1.96 * np.linalg.norm(question @ np.linalg.pinv(design) * deviation)
        ratios.append(width(band.pointwise(key=key).difference(0.8, 0.2)) / oracle)
    assert np.mean(ratios) <= 1.25


@pytest.mark.parametrize("space", [PARABOLA, SMOOTH], ids=["linear", "kernel"])
def test_a_crossing_holds_every_x_whose_interval_holds_the_level(space):
    band, x = jb.fit(X, Y, space).pointwise(), np.linspace(X.min(), X.max(), 4001)
    lower, upper = np.asarray(band(x))
    held = x[(lower <= 0.4) & (upper >= 0.4)]
    [(start, end)] = band.crossing(0.4)
    assert held[0] - 1e-3 < start <= held[0] < held[-1] <= end < held[-1] + 1e-3


def test_a_relative_crossing_is_fiellers_interval():
    band = jb.fit(X[:40], Y[:40], PARABOLA, jb.Gaussian()).pointwise()
    [(start, end)] = band.crossing(0.3, between=(0.1, 0.9))
    for x, side in ((start, 0), (end, 1)):
        question = (powers(x) - 0.7 * powers(0.1) - 0.3 * powers(0.9))[0]
        assert student(powers(X[:40]), Y[:40], question)[side] == pytest.approx(0, abs=1e-6)


def test_terms_and_their_contrasts_share_the_models_intervals():
    table = {"x": X[:40], "side": np.arange(40) % 2, "z": NOISE[40:80]}
    model = jb.Additive({"x": jb.Term(jb.Polynomial(1), by="side"), "z": jb.Polynomial(1)})
    band, side = jb.fit(table, Y[:40], model, jb.Gaussian()), table["side"]
    design = np.column_stack([side, side * X[:40], 1 - side, (1 - side) * X[:40], table["z"]])
    expected = student(design, Y[:40], np.array([1, 0.3, -1, -0.3, 0]))
    pointwise = band.pointwise()
    for gap in (
        jb.compare(pointwise.term("x", 1), pointwise.term("x", 0)),
        jb.compare(band.term("x", 1), band.term("x", 0).pointwise()),
        jb.compare(band.term("x", 1), band.term("x", 0)).pointwise(),
    ):
        np.testing.assert_allclose(gap(0.3), expected, atol=1e-9)
        assert gap.confidence == 0.95
    rows = {"x": [0.3], "side": [1], "z": [0.0]}
    np.testing.assert_allclose(pointwise.difference(rows, rows | {"side": [0]}), np.c_[expected].T)


def test_what_the_rows_cannot_identify_stays_infinite():
    model = jb.Additive({"x": jb.Polynomial(1), "twice": jb.Polynomial(1), "z": jb.Polynomial(1)})
    with pytest.warns(jb.BandWarning, match="collinear"):
        band = jb.fit({"x": X, "twice": 2 * X, "z": NOISE[::-1]}, Y, model).pointwise()
    assert unbounded(band.term("x").derivative(0.5))
    assert covers(band.term("z").derivative(0.0), 0)


def test_the_risks_of_two_bands_add():
    first, second = (jb.fit(X, y, PARABOLA, confidence=0.975) for y in (Y, Y[::-1]))
    one, other = first.pointwise()(AT), second.pointwise()(AT)
    for gap in (
        jb.compare(first, second).pointwise(),
        jb.compare(first.pointwise(), second.pointwise()),
    ):
        np.testing.assert_allclose(gap(AT), (one[0] - other[1], one[1] - other[0]))
        assert gap.confidence == pytest.approx(first.confidence + second.confidence - 1)
        assert "pointwise" in gap.summary()


@pytest.mark.parametrize("question", ["maximum", "minimum", "above", "below"])
def test_questions_about_every_x_are_refused(question):
    ask = getattr(jb.fit(X, Y, PARABOLA).pointwise(), question)
    with pytest.raises(ValueError, match=f"{question} is a statement about every x at once"):
        ask(*[0.5][: question in ("above", "below")])


def test_it_cannot_be_mistaken_for_the_simultaneous_band(tmp_path):
    band = jb.fit(X, Y, PARABOLA)
    band.pointwise().save(tmp_path / "band")
    loaded = jb.load(tmp_path / "band")
    assert "pointwise" in repr(loaded)
    assert "the whole curve need not lie inside it" in " ".join(loaded.summary().split())
    assert "pointwise" not in repr(band) + band.summary()
    axes = jb.plot(loaded, levels=[0.5])
    assert axes.get_title("left").startswith("Pointwise")
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend[:2] == ["95.5% pointwise band", "50.5% pointwise band"]
    legend = [text.get_text() for text in jb.plot(band, pointwise=True).get_legend().get_texts()]
    assert legend[:2] == ["95.5% band", "95.5% pointwise band"]
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_a_method_with_nothing_narrower_says_so():
    band = jb.fit(X, Y, jb.Shape("decreasing"))
    np.testing.assert_array_equal(band.pointwise()(AT), band(AT))
    assert "has nothing narrower" in " ".join(band.pointwise().summary().split())
    with pytest.raises(ValueError, match="every x"):
        band.pointwise().maximum()


def test_it_lowers_for_cuda():
    def answers(y):
        bands = jb.fit(X, y, SMOOTH, jb.Gaussian()), jb.fit_replicates(X[:10], y.reshape(12, 10))
        return [band.pointwise()(AT) for band in bands]

    assert jax.export.export(jax.jit(answers), platforms=["cuda"])(Y).platforms == ("cuda",)


@pytest.mark.parametrize("space", [PARABOLA, SMOOTH], ids=["linear", "kernel"])
def test_under_jit_vmap_and_grad(space):
    def upper(y):
        return jb.fit(X, y, space, m=40).pointwise().difference(0.8, 0.3)[1]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(upper)))(np.stack([Y, -Y]))
    np.testing.assert_allclose(values, [upper(Y), upper(-Y)], rtol=1e-6)
    step = 1e-6 * NOISE[::-1]
    np.testing.assert_allclose(slopes[0] @ step, (upper(Y + step) - upper(Y - step)) / 2, rtol=1e-3)
