"""plot, diagnose, coverage and BandRegressor serve the linear models."""

import re

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import jaxband as jb
from jaxband.simulate import Curves, UniformInputs
from jaxband.sklearn import BandRegressor

N = 300
TERMS = {"x": jb.Polynomial(1), "z": jb.Polynomial(1), "site": jb.Factor()}
MODEL = jb.Additive(TERMS)
BY_SITE = jb.Additive(TERMS | {"x": jb.Term(jb.Polynomial(1), by="site")})


def draw(seed=0):
    """A table, and a y that is in MODEL."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"x": rng.random(N), "z": rng.random(N), "site": rng.choice(["a", "b"], N)}
    )
    mean = table.x - 2 * table.z + (table.site == "a")
    return table, (mean + (0.05 + 0.2 * table.x) * rng.standard_t(4, N)).to_numpy()


TABLE, Y = draw()
X = TABLE.x.to_numpy()
LINE = Y + 2 * TABLE.z.to_numpy() - (TABLE.site == "a").to_numpy()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def by_site():
    return jb.fit(TABLE, Y + 2 * X * (TABLE.site == "a"), BY_SITE, confidence=0.9, m=20)


def lines(ax, label):
    return [line for line in ax.lines if line.get_label() == label]


def test_each_term_gets_a_panel(by_site):
    curves, line, factor = jb.plot(by_site, ylabel="y")
    assert [ax.get_xlabel() for ax in (curves, line, factor)] == ["x", "z", "site"]
    assert [text.get_text() for text in curves.get_legend().get_texts()] == ["a", "b"]
    assert [text.get_text() for text in factor.get_xticklabels()] == ["a", "b"]
    drawn = np.array(factor.collections[0].get_segments())[:, :, 1].T
    np.testing.assert_allclose(drawn, by_site.term("site")(["a", "b"]))
    assert np.polyfit(*lines(line, "partial residuals")[0].get_data(), 1)[0] == pytest.approx(
        -2, abs=0.1
    )
    assert "No diagnostic test failed" in line.figure.get_suptitle()
    assert by_site._repr_html_().startswith("<img")


def test_panels_go_on_the_given_axes(by_site):
    axes = plt.subplots(3)[1]
    assert list(jb.plot(by_site, axes, caption=False)) == list(axes)
    with pytest.raises(ValueError, match="3 panels"):
        jb.plot(by_site, axes[:2], caption=False)


def test_a_contrast_is_marked_where_it_is_not_zero(by_site):
    ax = jb.plot(jb.compare(by_site.term("x", "a"), by_site.term("x", "b")))
    assert "surely not 0" in ax.get_legend_handles_labels()[1]
    assert not lines(ax, "partial residuals")
    assert -0.1 < ax.get_xlim()[0] < ax.get_xlim()[1] < 1.1


def test_a_jump_is_drawn_as_a_gap():
    band = jb.fit(X, LINE + 3 * (X >= 0.5), jb.Polynomial(1, breaks=[0.5]), confidence=0.9, m=20)
    x, y = lines(jb.plot(band), "estimate")[0].get_data()
    [gap] = np.flatnonzero(np.isnan(y))
    assert x[gap - 1] < 0.5 == x[gap + 1] < x[gap - 1] + 1e-4
    assert y[gap + 1] - y[gap - 1] == pytest.approx(3, abs=0.2)


def test_features_are_drawn_over_the_rows_or_against_the_fit():
    band = jb.fit(5 + 10 * X[:, None], LINE, jb.Linear(), confidence=0.9, m=20)
    x = lines(jb.plot(band), "estimate")[0].get_xdata()
    np.testing.assert_allclose([x[0], x[-1]], 5 + 10 * np.array([X.min(), X.max()]))
    band = jb.fit(TABLE[["x", "z"]].to_numpy(), Y, jb.Linear(), confidence=0.9, m=20)
    assert jb.plot(band).get_xlabel() == "fitted value"


def lack_of_fit(*arguments):
    return jb.diagnose(*arguments).findings["lack_of_fit"]


def test_the_advice_for_a_bend_names_the_term_and_cures_it():
    y = Y + 0.3 * np.sin(9 * TABLE.z)
    found = lack_of_fit(TABLE, y, MODEL)
    assert found.flagged
    assert "the term 'z'" in found.advice
    df = int(re.search(r"Spline\((\d+)\)", found.advice)[1])
    assert jb.diagnose(TABLE, y, jb.Additive(TERMS | {"z": jb.Spline(df)})).ok


def test_the_advice_for_a_jump_cures_it():
    y = LINE + 0.7 * (X >= 0.3)
    found = lack_of_fit(X, y, jb.Polynomial(1))
    assert found.flagged
    place = float(re.search(r"add ([\d.]+) to its breaks", found.advice)[1])
    assert place == pytest.approx(0.3, abs=0.01)
    assert jb.diagnose(X, y, jb.Polynomial(1, breaks=[place])).ok


def test_the_advice_for_an_interaction_cures_it(by_site):
    found = lack_of_fit(TABLE, Y + 2 * X * (TABLE.site == "a"), MODEL)
    assert found.flagged
    assert "by='site'" in found.advice
    assert jb.diagnose(by_site).ok
    assert jb.diagnose(by_site.term("z")) == jb.diagnose(by_site)


def test_a_stated_misfit_is_not_flagged():
    y = LINE + 0.3 * np.sin(12 * X)
    assert lack_of_fit(X, y, jb.Polynomial(1)).flagged
    assert jb.diagnose(X, y, jb.Polynomial(1, misfit=0.3)).ok


def test_false_alarms_are_rare_under_unequal_spread_and_clusters():
    alarms, sets = np.zeros(3), 40
    clusters = np.argsort(np.argsort(X)) // 10
    for seed in range(sets):
        shared = X + np.random.default_rng(seed).normal(size=(2, N))[[0], clusters] + LINE
        alarms += [
            not jb.diagnose(*draw(seed), MODEL).ok,
            not jb.diagnose(X, shared, jb.Polynomial(1), jb.Invariant(jb.SignFlips(clusters))).ok,
            not jb.diagnose(X, shared, jb.Polynomial(1)).ok,
        ]
    assert alarms[:2].max() <= binom.ppf(0.999, sets, 0.05)
    assert alarms[2] == sets


def test_the_advice_on_noise_names_only_models_that_work():
    rng = np.random.default_rng(0)
    for y, name in [(X + rng.exponential(size=N), "skew"), (rng.standard_t(2, N), "heavy_tails")]:
        found = jb.diagnose(X, y, jb.Polynomial(1), jb.Gaussian()).findings[name]
        assert found.flagged
        assert not re.search("Robust|Exchangeable|Poisson", found.advice)


def test_exact_data_and_labels_alone_are_diagnosed():
    assert "too small" in jb.diagnose(X, 3 * X + 1, jb.Polynomial(1)).skipped
    assert list(jb.diagnose(TABLE.site, LINE, jb.Factor()).findings) == ["skew"]


SIMULATED = jb.Additive(
    {
        "x": jb.Term(jb.Polynomial(2, domain=(2, 5)), by="side", levels=[3, 7]),
        "rest": jb.Term(jb.Linear(), ["u", "v"]),
        "kind": jb.Factor([0.1, 0.2, 0.3]),
    }
)


def test_simulated_curves_are_in_the_model():
    x = np.asarray(UniformInputs(SIMULATED)(jax.random.key(0), N))
    first, side, u, v, kind = x.T
    assert 2 <= first.min() < 2.1 < 4.9 < first.max() <= 5
    assert set(side) == {3, 7}
    powers = np.vander(first, 3)
    columns = np.column_stack([powers, powers * (side == 3)[:, None], u, v, kind, kind**2])
    y = Curves(SIMULATED)(jax.random.key(1))(x)
    coefficients, [squares] = np.linalg.lstsq(columns, y)[:2]
    assert squares < 1e-9
    assert np.abs(coefficients).min() > 1e-4


@pytest.mark.parametrize(
    "space",
    [SIMULATED, jb.Factor([1, 5]), jb.Linear(lambda x: jnp.ravel(x @ x), shape=(2, 2))],
    ids=lambda space: type(space).__name__,
)
def test_coverage(space):
    study = jb.coverage(space, 120, 64, confidence=0.5, m=20, points=32, fixed_design=True)
    assert not study.undercovers
    assert study.width_quantiles[0.95] < 1.5


def test_tools_say_what_they_need():
    with pytest.raises(ValueError, match="state them"):
        jb.coverage(MODEL)
    with pytest.raises(ValueError, match="must be numbers"):
        jb.coverage(jb.Factor(["a", "b"]))
    with pytest.raises(ValueError, match="not for Spline"):
        jb.design_inputs(jb.Spline(4), 10)
    for tool in (jb.suggest_space, jb.suggest):
        for x in (TABLE, dict(TABLE), TABLE.site):
            with pytest.raises(ValueError, match="one column of numbers or dates"):
                tool(x, Y)


def test_the_regressor_takes_tables_labels_and_features(by_site):
    y, settings = Y + 2 * X * (TABLE.site == "a"), {"confidence": 0.9, "m": 20}
    model = BandRegressor(BY_SITE, **settings).fit(TABLE, y)
    np.testing.assert_allclose(model.predict_interval(TABLE).T, by_site(TABLE), atol=1e-3)
    model = BandRegressor(jb.Factor(), columns="site", **settings).fit(TABLE, Y)
    np.testing.assert_allclose(
        model.predict(TABLE), pd.Series(Y).groupby(TABLE.site).transform("mean"), atol=0.01
    )
    model = BandRegressor(jb.Linear(), columns=["x", "z"], **settings).fit(TABLE, Y)
    assert model.score(TABLE, Y) > 0.4
    model = BandRegressor(jb.Polynomial(3, breaks=[0.5]), **settings).set_params(space__degree=1)
    assert model.fit(X[:, None], LINE).score(X[:, None], LINE) > 0.5
