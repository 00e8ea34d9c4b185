"""Sums of terms: partial dependences, comparisons, tables and bad input."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxband as jb
from jaxband._band.band import record_of
from jaxband._band.routes import refit
from tests.helpers import assert_at_least, covers, observed, unbounded

RNG = np.random.default_rng(0)
ROWS = 400
TABLE = pd.DataFrame(
    {
        "age": RNG.uniform(20, 70, ROWS),
        "year": RNG.integers(2003, 2010, ROWS),
        "job": RNG.choice(["mill", "office"], ROWS),
        "school": RNG.choice(["none", "some", "degree"], ROWS),
    }
)
MODEL = jb.Additive(
    {"age": jb.Term(jb.Polynomial(2), by="job"), "year": jb.Polynomial(1), "school": jb.Factor()}
)
AGES = np.linspace(20, 70, 11)


def truth(table):
    age = np.where(table.job == "mill", table.age / 50, 1 - (table.age / 50 - 1) ** 2)
    return (
        age + 0.02 * (table.year - 2003) + table.school.map({"none": 0, "some": 0.2, "degree": 0.7})
    )


def partial(**changes):
    return truth(TABLE.assign(**changes)).mean()


Y = truth(TABLE) + RNG.laplace(0, 0.05, ROWS)


@pytest.fixture(scope="module")
def band():
    with jax.enable_x64(True):
        return jb.fit(TABLE, Y, MODEL)


def narrow(bounds, value, width):
    return covers(bounds, value) and np.max(np.diff(bounds, axis=0)) < width


@pytest.mark.first
def test_each_term_is_its_partial_dependence(band):
    curves = {job: [partial(age=age, job=job) for age in AGES] for job in ("mill", "office")}
    for job, curve in curves.items():
        assert narrow(band.term("age", job)(AGES), curve, 0.2)
    gap = jb.compare(band.term("age", "office"), band.term("age", "mill"))
    assert gap.confidence == band.confidence
    assert narrow(gap(AGES), np.subtract(curves["office"], curves["mill"]), 0.25)
    assert narrow(band.term("year")([2003, 2020]), [partial(year=2003), partial(year=2020)], 0.25)
    assert narrow(band.term("year").derivative(2005), 0.02, 0.02)
    assert narrow(band.term("school")("some"), partial(school="some"), 0.08)
    assert narrow(band.term("school").difference("degree", ["none", "some"]), [0.7, 0.5], 0.1)
    assert narrow(band(TABLE), truth(TABLE), 0.35)


def test_exact_data_give_each_term_exactly():
    band = jb.fit(TABLE, truth(TABLE), MODEL, jb.Noiseless())
    mill = band.term("age", "mill")
    assert narrow(mill(30.0), partial(age=30.0, job="mill"), 1e-9)
    assert narrow(mill.integral(20, 70), 50 * partial(age=45.0, job="mill"), 1e-7)
    best = band.term("school").maximum()
    assert narrow((best.lower, best.upper), partial(school="degree"), 1e-9)
    assert best.contains(["none", "degree"]).tolist() == [False, True]
    [(start, end)] = jb.compare(band.term("age", "office"), mill).crossing(0)
    assert start < 50 < end < start + 1e-3
    older = TABLE.assign(age=TABLE.age + 1)
    assert narrow(band.difference(older, TABLE), truth(older) - truth(TABLE), 1e-9)


def test_a_comparison_shares_its_event_only_within_one_fit(band):
    copy, other = pickle.loads(pickle.dumps(band)), jb.fit(TABLE, Y, MODEL, key=1)
    office = band.term("age", "office")
    assert jb.compare(office, copy.term("age", "mill")).confidence == band.confidence
    assert jb.compare(office, other.term("age", "mill")).confidence == pytest.approx(0.91)

    def gap(y):
        traced = jb.fit(TABLE, y, MODEL)
        return jb.compare(traced.term("age", "office"), traced.term("age", "mill"))

    expected = jb.compare(office, band.term("age", "mill"))(AGES)
    np.testing.assert_allclose(jax.jit(gap)(Y.to_numpy())(AGES), expected, atol=1e-8)


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table.to_dict("list"),
        lambda table: table.convert_dtypes(),
        lambda table: table.astype({"job": "category"}),
        lambda table: pl.DataFrame(table.to_dict("list")),
        pa.Table.from_pandas,
        lambda table: table.to_records(),
        lambda table: table[["age", "job", "year", "school"]].to_numpy(),
    ],
)
def test_any_form_of_table(band, form):
    np.testing.assert_allclose(jb.fit(form(TABLE), Y, MODEL)(form(TABLE)), band(TABLE), atol=1e-9)


def test_terms_are_saved_with_their_model(band, tmp_path):
    office = band.term("age", "office")
    for each, x in (
        (band, TABLE),
        (office, AGES),
        (band.term("school"), ["some"]),
        (jb.compare(office, band.term("age", "mill")), AGES),
    ):
        each.save(tmp_path / "saved.band")
        loaded = jb.load(tmp_path / "saved.band")
        np.testing.assert_array_equal(loaded(x), each(x))
        assert loaded.summary() == each.summary()
        assert loaded.space == each.space


@pytest.mark.slow
def test_a_trend_and_a_season_of_kernel_spaces():
    t, rng, hits = np.linspace(0, 6, 400), np.random.default_rng(0), []
    trend, season = 10 + np.cos(0.2 * np.pi * t), 0.5 * np.cos(4 * np.pi * t)
    model = jb.Additive(
        {
            "trend": jb.Term(jb.BandLimited(0.1, 1.0, (0, 6)), "t"),
            "season": jb.Term(jb.Periodic(1.0, 2, 0.5), "t"),
        }
    )
    for key in range(72):
        y = trend + season + rng.normal(0, 0.3, 400)
        band = jb.fit({"t": t}, y, model, confidence=0.5, m=20, key=key)
        parts = band.term("trend")(t), band.term("season")(t + 7), band(t)
        truths = trend + season.mean(), season + trend.mean(), trend + season
        hits.append(all(map(covers, parts, truths)))
    assert_at_least(hits, 0.5)
    assert np.median(np.diff(parts[0], axis=0)) < 0.3
    band = jb.fit({"t": t}, trend + season, model, jb.Noiseless())
    area = 0.5 * np.sin(4 * np.pi * 3.1) / (4 * np.pi) + 3.1 * trend.mean()
    assert narrow(band.term("season").integral(0, 3.1), area, 0.01)
    assert narrow(band.term("trend").derivative(3.0), -0.2 * np.pi * np.sin(0.6 * np.pi), 0.01)
    assert band.term("season").maximum().contains(0.5)


def test_a_ball_never_stands_for_a_free_term():
    x, terms = RNG.random(200), {"wave": jb.BandLimited(1.0), "line": jb.Polynomial(1)}
    model = jb.Additive({name: jb.Term(space, "x") for name, space in terms.items()})
    with jax.enable_x64(False):
        band = jb.fit(x, 3000 * x + RNG.normal(0, 0.02, 200), model, jb.SubGaussian(0.02))
        assert covers(band(x), 3000 * x)
        assert covers(band.term("line").derivative(0.5), 3000)


def test_terms_of_several_columns_and_of_an_own_kernel():
    def kernel(a, b):
        return jnp.exp(-((a - b) ** 2) / 200)

    model = jb.Additive(
        {
            "age": jb.KernelBall(kernel, 1.0, (20, 70)),
            "both": jb.Term(jb.Linear(lambda v: v[:1] * v[1:] / 1e5), ["age", "year"]),
        }
    )
    curve = np.exp(-((TABLE.age - 40) ** 2) / 200) + TABLE.age * TABLE.year / 1e5
    band = jb.fit(TABLE, curve + RNG.normal(0, 0.02, ROWS), model, jb.Gaussian())
    assert narrow(band(TABLE), curve, 0.2)
    assert covers(band.term("both").difference([50, 2009], [50, 2003]), 300 / 1e5)


def test_a_factor_alone():
    band = jb.fit(TABLE.school, Y, jb.Factor())
    assert band.difference("degree", "none")[0] > 0.5
    with pytest.raises(ValueError, match="have no order"):
        band.derivative("some")


def test_a_rare_level_does_not_spoil_the_other_terms(band):
    table = TABLE.copy()
    table.loc[:2, "school"], table.loc[3:3, "school"], table.loc[4:9, "job"] = "a", "b", "farm"
    with pytest.warns(jb.BandWarning, match="'farm' of 'job' have too few rows"):
        rare = jb.fit(table, Y, MODEL)
    assert unbounded(rare.term("age", "farm")(AGES))
    assert unbounded(rare.term("school")(["a", "b"]))
    for term, x in ((("age", "mill"), AGES), (("year",), 2005), (("school",), "some")):
        widths = (np.mean(np.diff(each.term(*term)(x), axis=0)) for each in (rare, band))
        assert next(widths) < 1.3 * next(widths)
    assert "without the rare level(s) 'a', 'b' of 'school'" in " ".join(rare.summary().split())


def test_a_band_at_another_confidence_is_for_the_same_average():
    level, x = np.repeat([0, 1, 2], [100, 90, 10]), RNG.random(200)
    model = jb.Additive({"x": jb.Polynomial(1), "level": jb.Factor()})
    y = x + 100 * (level == 2) + RNG.normal(0, 0.1, 200)
    term = jb.fit({"x": x, "level": level}, y, model).term("x")
    assert covers(jb.Band(*refit(record_of(term), 0.99))(0.5), term.estimate(0.5))


def test_many_small_levels_leave_the_curve_finite():
    pairs, x = np.arange(ROWS) // 4, TABLE.age.to_numpy()
    y = x / 50 + 100 * RNG.normal(size=100)[pairs] + RNG.normal(0, 0.05, ROWS)
    model = jb.Additive({"x": jb.Polynomial(1), "subject": jb.Factor()})
    for noise in (jb.Symmetric(), jb.Invariant(jb.SignFlips(pairs))):
        slope = jb.fit({"x": x, "subject": pairs}, y, model, noise).term("x").derivative(40.0)
        assert narrow(slope, 0.02, 0.003)


def test_collinear_terms_are_named_and_the_rest_stays_finite(precision):
    model = jb.Additive(
        {name: jb.Polynomial(1) for name in ("age", "year", "born")} | {"school": jb.Factor()}
    )
    table = TABLE.assign(born=TABLE.year - TABLE.age)
    with pytest.warns(
        jb.BandWarning, match="'age' and the term 'year' and the term 'born' are collinear"
    ):
        band = jb.fit(table, Y, model)
    assert unbounded(band.term("age").derivative(40.0))
    assert narrow(band.term("school").difference("degree", "none"), 0.7, 0.25)
    assert np.isfinite(band(table)).all()


def test_a_level_without_rows_and_too_few_rows_are_named():
    model = jb.Additive(
        {"age": jb.Spline(6), "school": jb.Factor(["none", "some", "degree", "phd"])}
    )
    with pytest.warns(jb.BandWarning, match="No row informs 1 coefficient.* of the term 'school'"):
        band = jb.fit(TABLE, Y, model)
    assert unbounded(band.term("school")("phd"))
    assert np.isfinite(band.term("age")(AGES)).all()
    with pytest.warns(jb.BandWarning, match="12 rows are too few.*starting with the term 'age'"):
        assert unbounded(jb.fit(TABLE[:12], Y[:12], model).term("age")(AGES))


def test_a_row_of_no_weight_may_be_missing(band):
    table = pd.concat([TABLE, TABLE[:1].assign(age=np.nan, school=None)], ignore_index=True)
    found = jb.fit(table, np.append(Y, np.nan), MODEL, weights=np.arange(ROWS + 1) < ROWS)
    np.testing.assert_allclose(found(TABLE), band(TABLE), atol=1e-9)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda _: jb.fit(TABLE.drop(columns="job"), Y, MODEL), "no column 'job'.*term 'age'"),
        (lambda _: jb.fit(TABLE.assign(year=np.nan), Y, MODEL), "column 'year'"),
        (
            lambda _: jb.fit(TABLE.assign(job=TABLE.job.where(Y > 1)), Y, MODEL),
            "'job' of the term 'age'",
        ),
        (lambda _: jb.fit(TABLE.assign(year=TABLE.job), Y, MODEL), "'year' holds labels.*Factor"),
        (lambda _: jb.fit(dict(TABLE) | {"year": [1, 2]}, Y, MODEL), "'year' has 2 rows"),
        (lambda _: jb.fit(TABLE.age, Y, MODEL), "must be a data frame or a dict"),
        (lambda _: jb.Additive({"age": jb.Shape("increasing")}), "'age': Shape cannot be a term"),
        (lambda band: band(TABLE.assign(school="phd")), "'school' holds 'phd', which is not one"),
        (lambda band: band.term("school")("phd"), "'phd', which is not one of its levels"),
        (lambda band: band.term("wage"), "The terms are 'age', 'year', 'school'"),
        (lambda band: band.term("age"), "a curve for each of 'mill', 'office'"),
        (lambda band: band.term("age", "farm"), "'farm' is not one of them"),
        (lambda band: band.term("year", "mill"), "takes no level"),
        (lambda band: band.term("year").term("year"), "Only the band of a whole"),
        (lambda band: band.maximum(), r"band.term\(name\).maximum"),
        (lambda band: band.term("school").above(0), "have no order"),
        (lambda band: jb.compare(band, band), "Compare terms"),
        (
            lambda _: jax.jit(lambda g: jb.fit({"g": g}, Y, jb.Additive({"g": jb.Factor()})))(
                np.arange(ROWS)
            ),
            "levels=",
        ),
    ],
)
def test_bad_input_names_its_cause(band, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(band)


def test_the_gap_between_job_classes_is_no_wider_than_mgcvs():
    wage = pd.read_csv(observed("wage.csv"))
    band = jb.fit(wage, wage.logwage, jb.Additive({"age": jb.Term(jb.Spline(4), by="jobclass")}))
    gap = jb.compare(band.term("age", "information"), band.term("age", "industrial"))
    assert np.median(np.diff(gap(np.arange(18, 81)), axis=0)) < 0.19
    assert gap(45)[0] > 0
