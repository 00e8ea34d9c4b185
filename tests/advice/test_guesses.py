"""`suggest` chooses by the kind of data, and its advice can be followed."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxband as jb
from jaxband._band.choices import examples
from jaxband._band.routes import pick_route
from jaxband._base.noise import noise_traits
from jaxband._base.route import Request
from jaxband._cli.main import main
from jaxband._tools.vetting import Trials

RNG = np.random.default_rng(0)
X, NOISE = np.linspace(0, 10, 600), RNG.normal(0, 0.1, 600)
SITES, TIMES = np.repeat([0, 1, 3, 10, 30, 100.0], 4), np.sort(RNG.uniform(0, 900, 600))
DATES = np.datetime64("2020-01-01") + np.arange(600)
SPIKES = 50 * (np.arange(600) % 41 == 9)
IN_DOUBT = {"upward spikes": "skew", "detail": "heavy tails"}
KINDS = {
    "smooth": (X, np.sin(X) + NOISE, "KernelBall", "Symmetric", "KernelBall"),
    "few rows": (X[::15], np.sqrt(X[::15]) + NOISE[:40], "KernelBall", "Gaussian", "Shape"),
    "few sites": (SITES, 1 / (1 + SITES / 5) + NOISE[:24] / 3, "Shape", "Gaussian", "Shape"),
    "events": (X, 1.0 * (RNG.random(600) < X / 10), "KernelBall", "Binomial", "Shape"),
    "counts": (X, RNG.poisson(0.2 + X / 5), "KernelBall", "Poisson", "Shape"),
    "skew": (X, X + RNG.exponential(3, 600), "Shape", "Quantile", "Shape"),
    "spikes": (X, X + NOISE + SPIKES * (-1) ** np.arange(600), "KernelBall", "Robust", "Shape"),
    "upward spikes": (X, X + NOISE + SPIKES, "KernelBall", "Robust", "KernelBall"),
    "memory": (X, X + lfilter([1], [1, -0.8], NOISE), "KernelBall", "Correlated", "Shape"),
    "cycle": (TIMES, np.sin(TIMES * 9) + NOISE, "Periodic", "Symmetric", "Periodic"),
    "season": (DATES, X + np.sin(X * 12) + NOISE, "MultiBand", "Symmetric", "MultiBand"),
    "detail": (X, np.sin(X**2) + NOISE, "BandLimited", "Gaussian", "BandLimited"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_kind_of_data_chooses(kind):
    x, y, *names = KINDS[kind]
    advice = jb.suggest(x, y)
    found = advice.space, advice.noise, advice.stated[0]
    assert [type(each).__name__ for each in found] == names
    if kind in IN_DOUBT:
        assert IN_DOUBT[kind] in advice.doubt
        assert "Nothing is advised" in advice.summary()
        return
    call = advice.summary().splitlines()[-1].replace("jb.fit(x, y, ", "(")
    assert eval(call) == advice.stated


def test_a_cycle_is_found_to_many_digits():
    assert jb.suggest(*KINDS["cycle"][:2]).space.period == pytest.approx(2 * np.pi / 9, rel=1e-5)


def test_doses_get_a_log_axis_unless_one_is_stated():
    assert jb.suggest(*KINDS["few sites"][:2]).space.scale == ("log", 0.2)
    assert jb.suggest(*KINDS["few sites"][:2], scale="linear").space.scale == "linear"


def test_a_very_noisy_end_is_left_out():
    advice = jb.suggest(X, np.sin(X) + NOISE * np.where(X < 1, 1e4, 1))
    assert not advice.weights[X < 1].any()
    assert advice.weights[X > 1.7].all()
    assert "very noisy end" in advice.reasons[0]


def test_the_other_end_keeps_its_last_row():
    advice = jb.suggest(X / 3, np.sin(X) + NOISE * np.where(X < 1, 1e4, 1))
    assert advice.weights[-1] == 1


def test_a_misaligned_exposure_draws_a_warning():
    x, y = map(pd.Series, KINDS["counts"][:2])
    with pytest.warns(jb.BandWarning, match="exposure"):
        jb.suggest(x, y, jb.Poisson((1 + x)[::-1]))


def test_a_stated_noise_is_kept():
    advice = jb.suggest(*KINDS["smooth"][:2], jb.Correlated(0.2))
    assert advice.noise == advice.stated[1] == jb.Correlated(0.2)


@pytest.mark.parametrize(
    ("x", "y"),
    [([0, 1], [1.5, 2.5]), (X, 0 * X + 3.5), (X[:5], NOISE[:5]), (X + 1e9, 1e-12 * NOISE)],
)
def test_odd_data_still_get_advice(x, y):
    assert "For a guarantee" in jb.suggest(x, y).summary()


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [(np.ones(9), X[:9], "single value"), (np.eye(3), X[:3], "one axis"), (X, X[:5], "rows")],
)
def test_what_has_no_guess_is_refused(x, y, message):
    with pytest.raises(ValueError, match=message):
        jb.suggest(x, y)


@pytest.mark.parametrize("x", [np.sort(RNG.normal(size=120)), np.arange(1925.0, 2025)])
def test_a_trend_does_not_flare(x, tmp_path):
    truth = 1.5 * (x - x.mean()) / x.std()
    advice = jb.suggest(x, y := truth + 10 * NOISE[: len(x)])
    band = jb.fit(x, y, advice.space, advice.noise)
    widths = np.diff(band(np.linspace(x[0], x[-1], 101)), axis=0)[0]
    assert max(widths[0], widths[-1]) <= 4 * np.median(widths)
    assert band.violation(x, truth) == 0
    band.save(tmp_path / "kept")
    assert "estimated from data" in jb.load(tmp_path / "kept").summary()


@pytest.fixture
def passing_trials(monkeypatch):
    """Let every candidate pass untried, so that each one reaches the test."""
    for name, outcome in (("width", 1.0), ("doubt", None), ("can_replace", True)):
        monkeypatch.setattr(Trials, name, lambda *_, outcome=outcome: outcome)


NOISES = [*examples("noise"), jb.Invariant(jb.SignFlips(np.arange(600) // 3))]


@pytest.mark.parametrize("noise", NOISES, ids=lambda noise: type(noise).__name__)
@pytest.mark.usefixtures("passing_trials")
def test_fit_accepts_every_suggestion(noise):
    for x, y in [
        (X, X + NOISE),
        (np.repeat(np.arange(6.0), 100), X + NOISE),
        (np.geomspace(1, 1e4, 600), np.sin(X) + NOISE),
        KINDS["cycle"][:2],
    ]:
        if noise_traits(noise).sets_weights:
            y = 1.0 * (y > np.median(y))
        advice = jb.suggest(x, y, noise)
        assert advice.noise is advice.stated[1] is noise
        for space in (advice.space, advice.stated[0]):
            assert pick_route(Request(space, noise, jb.Direct(), 0.95), len(y))


def test_a_noise_model_that_serves_only_shapes_gets_one(monkeypatch):
    monkeypatch.setattr(
        "jaxband._tools.guess.is_supported", lambda request, _: isinstance(request.space, jb.Shape)
    )
    assert jb.suggest(X, X + NOISE, jb.Symmetric()).space.shapes == ("increasing",)
    assert jb.suggest(X, np.sin(X) + NOISE, jb.Symmetric()).space.shapes == ()


def test_a_noise_model_that_the_data_contradict_is_replaced():
    x = np.append(np.linspace(0, 6, 24), 8)
    y = np.append(3 * x[:-1] ** 2 + 100 * NOISE[:24], 1000)
    advice = jb.suggest(x, y)
    assert "Gaussian noise gave no useful band" in advice.reasons[0]
    assert jb.fit(x, y, advice.space, advice.noise).ok


CASES = {kind: (*KINDS[kind][:2], "", {}) for kind in KINDS} | {
    "noisy end": (X, np.sin(X) + NOISE * np.where(X < 1, 1e4, 1), "", {}),
    "weighted events": (*KINDS["events"][:2], "--weights w", {"weights": 1 + X}),
    "overdispersed": (
        *KINDS["counts"][:2],
        "--noise negative-binomial --dispersion 2",
        {"noise": jb.NegativeBinomial(2.0)},
    ),
    "limits": (X, X + NOISE, "--values -1 12", {"values": (-1, 12)}),
    "exchangeable": (X, X + NOISE, "--noise exchangeable", {"noise": jb.Exchangeable()}),
    "bounded": (X, X + NOISE, "--noise bounded --limit 1", {"noise": jb.Bounded(1)}),
    "quantile": (X, np.sin(X) + NOISE, "--quantile 0.8", {"noise": jb.Quantile(0.8)}),
}


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.slow_cases("quantile", "limits")
def test_the_command_fits_what_suggest_proposes(kind, tmp_path, monkeypatch):
    x, y, flags, options = CASES[kind]
    frame = pd.DataFrame({"x": x, "y": y, "w": options.get("weights", 1.5)})
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    fitted = []

    def stop_at_the_fit(x, y, space, noise, *_, weights):
        fitted.extend([y, repr(space), repr(noise)])
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxband._cli.fitting.fit", stop_at_the_fit)
    assert main(f"fit {path} {flags} --no-cache".split()) == 130
    advice = jb.suggest(x, y, **options)
    assert fitted[1:] == [repr(advice.space), repr(advice.noise)]
    np.testing.assert_array_equal(fitted[0], y if advice.weights is None else y[advice.weights > 0])
