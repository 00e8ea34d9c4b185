"""A guess claims no probability, and what it advises survives being followed."""

import shlex

import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from jaxband._tools.guess import Guess
from tests.helpers import covers, observed

RNG = np.random.default_rng(3)
X, NOISE = np.linspace(0, 10, 600), RNG.normal(0, 0.1, 600)


def write(y, x=X, **columns):
    pd.DataFrame({"x": x, "y": y, **columns}).to_csv("data.csv", index=False)


def advised(err):
    """The words of the command that the report ends with, if it does."""
    last = err.splitlines()[-1].strip()
    return last.removeprefix("jaxband ") if last.startswith("jaxband fit") else None


def test_a_guess_says_so_first_and_claims_no_probability(command):
    write(np.sin(X) + NOISE)
    answer, err = command("fit data.csv --save kept --ask above 0")
    assert err.splitlines()[1].startswith("This band is a guess")
    assert answer.startswith("By this guess, the curve is above 0")
    band = jb.load("kept")
    assert "a guess" in repr(band)
    texts = [err, band.summary(), band.pointwise().summary(), command("predict kept")[1]]
    for text in [*texts, command("fit data.csv --verbose")[1]]:
        assert "is a guess" in text
        assert "With probability" not in text


def test_a_peak_is_not_passed_off_as_correlated_noise(command):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 10, 2000)
    peaks = sum(300 / (1 + ((x - place) / 0.015) ** 2) for place in (2.2, 4.1, 7.7))
    write(rng.poisson(20 + x + peaks), x)
    document, err = command("fit data.csv --json")
    assert document["diagnostics"]["missed_feature"]["flagged"]
    assert "ready" not in document
    assert "No command for a guarantee is advised" in err
    assert advised(err) is None


@pytest.mark.parametrize("kind", ["ratings", "draws"])
def test_for_outcomes_in_a_range_the_advice_holds_the_mean(command, kind):
    rng = np.random.default_rng(1)
    y, mean = 1 + rng.binomial(4, 0.2 + 0.06 * X), lambda x: 1.8 + 0.24 * x
    if kind == "draws":
        y, mean = np.where(X % 1.5 < 0.01, 0.5, rng.random(600) < X / 10), lambda x: x / 10
    write(y)
    err = command("fit data.csv --json")[1]
    assert "for the mean of y" in " ".join(err.split())
    document, _ = command(advised(err))
    assert document["guaranteed"]
    assert covers((document["lower"], document["upper"]), mean(np.array(document["x"])))


def test_a_shape_under_the_default_noise_says_that_it_holds_the_median(command):
    write(1 + np.random.default_rng(0).binomial(4, 0.2 + 0.06 * X))
    text = " ".join(command("fit data.csv --shape increasing")[1].split())
    assert "the median of y" in text
    assert "--noise sub-gaussian --scale 2" in text
    assert "median of y" in jb.fit(X, X + NOISE, jb.Shape("increasing")).summary()
    assert (
        "median of y" not in jb.fit(X, X + NOISE, jb.Shape("increasing"), jb.Gaussian()).summary()
    )


def test_a_difference_of_two_shapes_names_each_quantity():
    noises = jb.Symmetric(), jb.Gaussian()
    bands = (jb.fit(X, X + NOISE, jb.Shape("increasing"), noise) for noise in noises)
    text = " ".join(jb.compare(*bands).summary().split())
    assert "(the median of y) less the second (the true curve)" in text


def test_weights_rule_out_the_model_for_a_range():
    y = 1 + np.random.default_rng(1).binomial(4, 0.2 + 0.06 * X)
    assert not isinstance(jb.suggest(X, y, weights=np.full(600, 16.0)).noise, jb.SubGaussian)


def test_a_row_without_weight_may_lack_its_y():
    weights = 1.0 * (X[7] != X)
    assert jb.suggest(X, np.where(weights, X + NOISE, np.nan), weights=weights).doubt is None


def test_a_shape_that_the_data_reject_is_not_advised(monkeypatch):
    monkeypatch.setattr("jaxband._tools.guess.shape_of", lambda *_: "increasing")
    advice = jb.suggest(X, np.sin(X) + NOISE)
    assert advice.doubt is None
    assert isinstance(advice.stated[0], jb.KernelBall)


def test_a_guess_in_doubt_gives_no_guarantee_to_a_program_that_follows_it(monkeypatch):
    wrong = Guess(jb.Shape("increasing"), jb.Symmetric(), [], "increasing")
    monkeypatch.setattr("jaxband._tools.suggestion.guess", lambda *_: wrong)
    advice = jb.suggest(X, np.sin(X) + NOISE)
    assert "contradict" in advice.doubt
    assert "jb.fit" not in advice.summary()
    assert "is a guess" in jb.fit(X, X + NOISE, *advice.stated).summary()


def test_a_curve_with_a_cusp_is_guessed_by_its_shape():
    y = 10 / (1 + 60 * X) ** 0.7 + NOISE / 10
    advice = jb.suggest(X, y)
    band = jb.fit(X, y, advice.space, advice.noise)
    assert advice.space.shapes == ("decreasing",)
    assert np.median(np.diff(band(X), axis=0)) < 0.05


def test_advice_does_not_drop_the_weights():
    advice = jb.suggest(X, X + NOISE * (1 + X), weights=(1 + X) ** -2)
    assert jb.fit(X, X + NOISE * (1 + X), *advice.stated, weights=advice.weights).ok  # No warning.


def test_a_guess_for_counts_is_not_negative(command):
    write(np.random.default_rng(0).negative_binomial(3, 3 / (3.2 + 90 * np.exp(-((X - 5) ** 2)))))
    assert min(command("fit data.csv --json")[0]["lower"]) >= 0


@pytest.mark.parametrize("name", ["diffraction.csv", "cholera.csv"])
def test_observed_counts_get_no_advice_that_fails(command, name):
    document, err = command(f"fit {shlex.quote(observed(name))} --json")
    assert min(document["lower"]) >= 0
    assert name == "cholera.csv" or document["diagnostics"]["missed_feature"]["flagged"]
    if line := advised(err):
        assert command(f"{line} --strict")[0]["guaranteed"]


def test_a_printed_command_runs_for_a_column_that_looks_like_a_flag(command):
    seed, x = np.indices((8, 16)).reshape(2, -1)
    write(NOISE[:128], x, **{"-seed": seed})
    line = advised(command("fit --x x --y y --json --no-cache -- data.csv")[1])
    assert "--replicates=-seed" in line
    assert command(line)[0]["guaranteed"]


@pytest.mark.slow
def test_the_advised_command_bounds_a_slope_that_was_asked_for(command):
    write(np.tanh(X - 5) + NOISE)
    assert "--shape" in advised(command("fit data.csv")[1])
    document, _ = command(advised(command("fit data.csv --ask slope 5")[1]) + " --json")
    assert 0.3 < document["answers"][0]["lower"] < 1 < document["answers"][0]["upper"] < 2
