"""Following each piece of advice removes its complaint, in Python and in the command."""

import re
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import jaxband as jb
from jaxband._cli.main import main
from jaxband._core.advice import ADVICE

N, RNG = 500, np.random.default_rng(1)
X = np.sort(RNG.random(N))
CURVE, NORMAL, SKEWED = np.sin(4 * X), RNG.normal(0, 0.1, N), RNG.exponential(0.2, N) - 0.2
WAVE = CURVE + NORMAL + 0.3 * np.sin(2 * np.pi * 3.5 * X)
MARKED, DAYS = np.arange(N) % 100 == 7, pd.date_range("2020-01-01", periods=N)
USUAL = {"x": X, "y": CURVE + NORMAL, "space": jb.BandLimited(1.0, 2.0)}
FLAGS, PEAK = "--cutoff 1 --amplitude 2", "--shape peaked"


class Step(NamedTuple):
    """Changes to the usual fit: for Python, and for the command if it can meet the case."""

    arguments: dict[str, Any]
    flags: str | None = FLAGS


def step(flags="", whole=False, **arguments):
    return Step(arguments, flags if whole or flags is None else f"{FLAGS} {flags}")


def clusters(length):
    return jb.Invariant(jb.SignFlips((X - X[0]) // length))


def kernel(length):
    flags = f"--kernel squared-exponential --lengthscale {length} --norm-bound 4"
    return step(flags, True, y=WAVE, space=jb.KernelBall(jb.SquaredExponential(length), 4.0))


def shaped(flags, *words, **bounds):
    return step(flags, True, space=jb.Shape(*words, **bounds))


def changed(first, flags="", whole=False, **arguments):
    """A case, and the same with its advice followed."""
    cure = step(flags, whole, **arguments)
    return first, cure._replace(arguments=first.arguments | cure.arguments)


def every(stride):
    return {"x": X[::stride], "y": USUAL["y"][::stride]}


GAUSSIAN = {"noise": jb.Gaussian()}
DRIFTING, EVENTS = (
    CURVE + lfilter([1], [1, -0.5], NORMAL),
    np.random.default_rng(0).poisson(0.1 + X / 4),
)
LARGE = {"space": jb.BandLimited(1.0, 2.0, center=900), "noise": jb.Poisson()}
SCATTERED = {
    "y": np.random.default_rng(0).negative_binomial(3, 0.3 - 0.2 * X),
    "space": jb.Shape("increasing", values=(0, 99)),
    "noise": jb.Poisson(),
}
CLUMPED = {
    "y": np.random.default_rng(0).binomial(40, np.random.default_rng(1).beta(2 + 4 * X, 4)),
    "space": jb.Shape("increasing"),
    "noise": jb.Binomial(40),
}
DOSES, ASSAY = np.repeat(np.linspace(0, 1, 8), 4), "--shape increasing --noise gaussian"
ASSAYED = {"x": DOSES, "space": jb.Shape("increasing"), **GAUSSIAN}
RATINGS = 1 + np.random.default_rng(0).binomial(4, 0.2 + 0.6 * X)
CASES = {
    "outside": changed(step("--domain 0 0.5", space=jb.BandLimited(1.0, 2.0, (0, 0.5))), **USUAL),
    "contradiction": changed(
        step("--noise bounded --limit 0.5", y=1.5 * np.sin(25 * X), noise=jb.Bounded(0.5)),
        "--cutoff 4 --amplitude 2 --noise bounded --limit 0.5",
        True,
        space=jb.BandLimited(4.0, 2.0),
    ),
    "out of range": changed(
        step(y=USUAL["y"] + 30), "--center 30", space=jb.BandLimited(1.0, 2.0, center=30)
    ),
    "small scale": changed(
        step("--noise sub-gaussian --scale 0.001", noise=jb.SubGaussian(0.001)),
        "--noise gaussian",
        **GAUSSIAN,
    ),
    "small limit": changed(
        step("--noise noiseless", noise=jb.Noiseless()),
        "--noise bounded --limit 0.5",
        noise=jb.Bounded(0.5),
    ),
    "wave above cutoff": changed(
        step(y=WAVE), "--cutoff 4 --amplitude 2", True, space=jb.BandLimited(4.0, 2.0)
    ),
    "wave above eta": changed(
        step("--eta 9 --amplitude 2 --tail-energy 2", True, y=WAVE, space=jb.PaleyWiener(9, 2, 2)),
        "--eta 25 --amplitude 2 --tail-energy 2",
        True,
        space=jb.PaleyWiener(25, 2, 2),
    ),
    "wave outside bands": changed(
        step("--bands 0:1 --amplitude 2", True, y=WAVE, space=jb.MultiBand([(0, 1)], 2)),
        "--bands 0:1,3:4 --amplitude 2",
        True,
        space=jb.MultiBand([(0, 1), (3, 4)], 2),
    ),
    "wave below lengthscale": (kernel(0.4), kernel(0.08)),
    "wave above harmonics": changed(
        step("--cycle 2 --harmonics 2 --amplitude 9", True, y=WAVE, space=jb.Periodic(2, 2, 9)),
        "--cycle 2 --harmonics 8 --amplitude 9",
        True,
        space=jb.Periodic(2, 8, 9),
    ),
    "beyond values": changed(
        step("--values 0 1", space=jb.BandLimited(1.0, 2.0, values=(0, 1))),
        "--values -1 1",
        space=jb.BandLimited(1.0, 2.0, values=(-1, 1)),
    ),
    "zero on a log axis": changed(
        step(f"{PEAK} --log-offset 0", True, x=X - X[0], space=jb.Shape("peaked", scale="log")),
        f"{PEAK} --log-offset 0.001",
        True,
        space=jb.Shape("peaked", scale=("log", 0.001)),
    ),
    "negative on a log axis": changed(
        step(f"{PEAK} --log-x", True, x=X - 0.5, space=jb.Shape("peaked", scale="log")),
        PEAK,
        True,
        space=jb.Shape("peaked"),
    ),
    "shape": (shaped("--shape increasing", "increasing"), shaped("--shape peaked", "peaked")),
    "least bound": changed(
        step("--slope none 1", True, space=jb.Shape(slope=(None, 1)), y=4 * X + NORMAL),
        "--slope none 4",
        True,
        space=jb.Shape(slope=(None, 4)),
    ),
    "unbounded": (
        shaped("--shape peaked", "peaked"),
        shaped("--shape peaked --values -2 2", "peaked", values=(-2, 2)),
    ),
    "few signs": changed(
        step("--slope 4", True, space=jb.Shape(slope=4.0), **every(12)),
        "--slope 4 --noise gaussian",
        True,
        **GAUSSIAN,
    ),
    "correlation": changed(step(y=DRIFTING), "--memory 0.012", noise=jb.Correlated(0.012)),
    "longer memory": changed(
        step("--memory 0.001", y=DRIFTING, noise=jb.Correlated(0.001)),
        "--memory 0.012",
        noise=jb.Correlated(0.012),
    ),
    "correlated counts": changed(
        step("--noise poisson --center 900", y=(900 + 40 * DRIFTING - 40 * CURVE).round(), **LARGE),
        "--noise correlated --memory 0.012 --center 900",
        noise=jb.Correlated(0.012),
    ),
    "overdispersed counts": changed(
        step("--noise poisson --shape increasing --values 0 99", True, **SCATTERED),
        "--noise negative-binomial --dispersion 15 --shape increasing --values 0 99",
        True,
        noise=jb.NegativeBinomial(15),
    ),
    "overdispersion": changed(
        step("--trials w --shape increasing", True, **CLUMPED),
        "--noise quantile --shape increasing",
        True,
        y=CLUMPED["y"] / 40,
        noise=jb.Quantile(),
    ),
    "not a count": changed(
        step("--noise poisson", y=EVENTS / 2, noise=jb.Poisson()), "--noise poisson", y=EVENTS
    ),
    "over its trials": changed(
        step("--noise binomial", y=EVENTS, noise=jb.Binomial()),
        "--noise poisson",
        noise=jb.Poisson(),
    ),
    "count without exposure": changed(
        step("--exposure w", y=EVENTS, noise=jb.Poisson(1.0 * (X < 0.9))),
        "--exposure w",
        y=EVENTS * (X < 0.9),
    ),
    "few blocks": changed(
        step("--memory 0.04", noise=jb.Correlated(0.04)),
        "--memory 0.012",
        noise=jb.Correlated(0.012),
    ),
    "skew": changed(
        step(y=CURVE + SKEWED), "--noise exchangeable --std-bound 0.3", noise=jb.Exchangeable(0.3)
    ),
    "unequal spread": changed(
        step("--noise gaussian", y=CURVE + NORMAL * (0.2 + 2 * X), **GAUSSIAN), noise=jb.Symmetric()
    ),
    "unequal spread, few rows": changed(
        step(ASSAY, True, y=np.exp(4 * DOSES + NORMAL[:32]), **ASSAYED),
        ASSAY,
        True,
        y=4 * DOSES + NORMAL[:32],
    ),
    "missed feature": changed(
        step(y=USUAL["y"] + 1.5 * np.exp(-(((X - 0.5) / 0.008) ** 2))),
        "--weights w",
        weights=1.0 * (np.abs(X - 0.5) > 0.03),
    ),
    "median of few values": changed(
        step("--shape increasing", True, y=RATINGS, space=jb.Shape("increasing")),
        "--shape increasing --noise sub-gaussian --scale 2",
        True,
        noise=jb.SubGaussian(2.0),
    ),
    "unused weights": changed(
        step("--noise poisson --weights w", y=EVENTS, noise=jb.Poisson(), weights=1 + X),
        "--noise poisson",
        weights=None,
    ),
    "unused weights, of a centre": changed(
        step(f"{PEAK} --weights w", True, space=jb.Shape("peaked"), weights=1 + X / 9),
        f"{PEAK} --weights w --noise gaussian",
        True,
        **GAUSSIAN,
    ),
    "heavy tails": changed(
        step("--noise gaussian", y=CURVE + RNG.standard_t(3, N) / 20, **GAUSSIAN),
        "--noise robust",
        noise=jb.Robust(),
    ),
    "two outcomes": changed(
        step(y=1.0 + (EVENTS > 0)), "--noise binomial", y=1.0 * (EVENTS > 0), noise=jb.Binomial()
    ),
    "counts": changed(step(y=EVENTS), "--noise poisson", noise=jb.Poisson()),
    "skew and spread": changed(
        step(y=RNG.binomial(4, 0.02 + 0.2 * X) - 0.5),
        "--noise sub-gaussian --scale 2",
        noise=jb.SubGaussian(2.0),
    ),
    "proportional noise": changed(step(y=np.exp(X - 1 + 5 * NORMAL)), y=X - 1 + 5 * NORMAL),
    "calendar": changed(
        step(
            "--cutoff 1e-4 --amplitude 2",
            True,
            x=DAYS.strftime("%Y%m%d").astype(int).to_numpy(),
            y=NORMAL,
            space=jb.BandLimited(1e-4, 2.0, (20200101, 20210601)),
        ),
        "--period 500d --amplitude 2 --date-format %Y%m%d",
        True,
        x=DAYS,
        space=jb.BandLimited(period="500d", amplitude=2.0, domain=DAYS[[0, -1]]),
    ),
    "uneven inputs": changed(
        step("--method refined", x=X**2, y=NORMAL, method=jb.Refined()), method=jb.Direct()
    ),
    "removed rows": changed(
        step("--method refined --weights w", weights=1.0 * ~MARKED, method=jb.Refined()),
        "--weights w",
        method=jb.Direct(),
    ),
    "mark": changed(
        step(y=np.where(MARKED, -99, USUAL["y"])), "--missing -99", weights=1.0 * ~MARKED
    ),
    "far rows": changed(
        step(
            "--cutoff 1 --amplitude 0.01",
            True,
            y=9 * CURVE + NORMAL,
            space=jb.BandLimited(1.0, 0.01),
        ),
        "--cutoff 1 --amplitude 10",
        True,
        space=jb.BandLimited(1.0, 10.0),
    ),
    "few rows": changed(
        step("--noise gaussian", **every(70), **GAUSSIAN), "--noise gaussian", **USUAL
    ),
    "few rows for any noise": changed(step(**every(20)), **USUAL),
    "gap": changed(
        step(
            "--cutoff 1.2 --amplitude 2",
            True,
            x=X + 0.96 * (X > 0.5) * (1 - X),
            y=NORMAL,
            space=jb.BandLimited(1.2, 2.0),
        ),
        **USUAL,
    ),
    "outliers": changed(
        step(y=CURVE + RNG.standard_cauchy(N) / 20), "--noise robust", noise=jb.Robust()
    ),
    "few clusters": changed(
        step("--groups g", noise=clusters(0.075)), "--groups g", noise=clusters(0.02)
    ),
    "unknown level": changed(
        step("--noise exchangeable", noise=jb.Exchangeable()),
        "--noise exchangeable --std-bound 0.3",
        noise=jb.Exchangeable(0.3),
    ),
    "first d": changed(
        step("--method refined --perturb first_d", method=jb.Refined(perturb="first_d")),
        "--method refined --perturb all",
        method=jb.Refined(),
    ),
    "paper's method": changed(step("--method refined", method=jb.Refined()), method=jb.Direct()),
}
TRACED = {
    "invalid data": ({"y": np.where(MARKED, np.nan, CURVE)}, {}),
    "invalid setting": ({"amplitude": -1.0}, {}),
}
REFUSALS = {"too long", "too many rows", "overflow", "full", "rejected"}
REFUSALS |= {"too many counts", "whole numbers", "correlation in space", "labels in a regression"}
REFUSALS |= {"few replicates", "very few replicates", "drop-out", "labels", "domain on a log axis"}
REFUSALS |= {"few degrees of freedom"}
REFUSALS |= {"same labels", "averaged"}  # Followed in tests/pointwise/test_paired.py.
# These are followed in tests/cli/test_layouts.py.
REFUSALS |= {"relative errors", "unused errors", "labels, in another layout"}
RUNS = np.random.default_rng(0).normal(size=(30, 1)) + NORMAL[:480].reshape(30, 16)
STOPPED = np.where(RUNS[:, :1] + 1.5 < np.arange(-4, 12) / 8, np.nan, RUNS)
FAILED = np.where(np.arange(30)[:, None] == 3, -50, RUNS)
OF_RUNS = {  # The runs that draw the complaint, and those to which Quantile() is then fitted.
    "skewed runs": (np.exp(1.5 * RUNS), np.exp(1.5 * RUNS)),
    "informative drop-out": (STOPPED, np.nan_to_num(STOPPED, nan=-9)),
    "outlying runs": (FAILED, FAILED),
}


def pattern(template):
    return re.sub(r"\\\{.*?\\\}", ".*", re.escape(template))


def complaint(name):
    return pattern(ADVICE[name].complaint.replace("{seen}", "the {seen}"))


def in_python(case):
    """All that a user would read."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            band = jb.fit(**USUAL | case.arguments)
            texts = [band.summary(), jb.diagnose(band).summary()]
        except ValueError as error:
            texts = [str(error)]
    return " ".join(" ".join([*texts, *(str(each.message) for each in caught)]).split())


@pytest.fixture
def in_command(tmp_path, capsys):
    def run(case):
        given = USUAL | case.arguments
        x = given["x"].strftime("%Y%m%d") if "--date-format" in case.flags else given["x"]
        frame = pd.DataFrame({"x": x, "y": given["y"], "w": given.get("weights", 1)})
        if "--weights" not in case.flags:
            frame["w"] = getattr(given.get("noise"), "exposure", frame.w)
            frame["w"] = getattr(given.get("noise"), "trials", frame.w)
        frame["g"] = getattr(getattr(given.get("noise"), "group", None), "clusters", 0)
        frame.to_csv(tmp_path / "data", index=False)
        main(["fit", str(tmp_path / "data"), "--no-cache", *case.flags.split()])
        return " ".join(capsys.readouterr().err.split())

    return run


def test_every_piece_of_advice_has_a_case():
    assert {*CASES, *TRACED, *REFUSALS, *OF_RUNS} == set(ADVICE)


@pytest.mark.parametrize("name", CASES)
def test_the_cure_removes_the_complaint(name, in_command):
    advice, (before, after) = ADVICE[name], CASES[name]
    for read, cure in ((in_python, advice.python), (in_command, advice.flags or advice.python)):
        said = f"{complaint(name)} {pattern(cure)}"
        assert re.search(said, read(before))
        text = read(after)
        assert not re.search(said, text)
        assert "With probability" in text or "With certainty" in text
        assert "doubt" not in text or name == "first d"
    assert not re.search(r"\w\(\)|\w=", in_command(before))


@pytest.mark.parametrize("name", TRACED)
def test_the_cure_of_a_traced_fault(name):
    @jax.jit
    def fit(y=CURVE, amplitude=2.0):
        return jb.fit(X, y, jb.BandLimited(1.0, amplitude), jb.SubGaussian(0.1))

    before, after = (fit(**{"y": CURVE, "amplitude": 2.0} | changes) for changes in TRACED[name])
    assert re.search(complaint(name), before.status.advice)
    assert after.ok


def test_the_cures_of_a_sequence():
    def summary(capacity, y):
        empty = jb.sequential(USUAL["space"], jb.SubGaussian(0.1), capacity=capacity)
        return jax.jit(jb.Band.update)(empty, X[:5], y).summary()

    assert re.search(complaint("full"), summary(3, CURVE[:5]))
    assert re.search(complaint("rejected"), summary(5, CURVE[:5] * [1, 1, 1, 1, np.nan]))
    assert "left out" not in summary(5, CURVE[:5])


def test_the_cures_of_the_size_limits(monkeypatch):
    long, rows = jb.BandLimited(510.0, 2.0), {"x": X[:9], "y": CURVE[:9]}
    assert ADVICE["too long"].python in in_python(step(space=long, noise=jb.Noiseless(), **rows))
    assert jb.fit(**rows, space=long, noise=jb.SubGaussian(0.1)).ok
    monkeypatch.setattr("jaxband._model.rank_tests._MAX_HELD", 100)
    assert ADVICE["too many rows"].python in in_python(step(noise=jb.Exchangeable()))
    assert jb.fit(**USUAL).ok
    monkeypatch.setattr("jaxband._model.rank_tests._MAX_HELD", 5000)
    assert ADVICE["too many counts"].python in in_python(step(y=EVENTS, noise=jb.Poisson()))
    assert jb.fit(X[::5], EVENTS.reshape(-1, 5).sum(axis=1), USUAL["space"], jb.Poisson(5)).ok


@pytest.mark.parametrize(
    ("name", "count", "holes"),
    [("few replicates", 4, 0), ("very few replicates", 2, 0), ("drop-out", 8, 5)],
)
def test_the_cure_of_too_few_replicates(name, count, holes):
    y = NORMAL[: 24 * count].reshape(count, 24).copy()
    y[:holes, -4:] = np.nan
    with warnings.catch_warnings(action="ignore"):
        text = " ".join(jb.fit_replicates(X[:24], y).summary().split())
    assert re.search(f"{complaint(name)} {pattern(ADVICE[name].python)}", text)
    assert "infinite" not in jb.fit_replicates(X[:24], y, jb.Gaussian()).summary()


@pytest.mark.filterwarnings("ignore::jaxband.BandWarning")
@pytest.mark.parametrize("name", OF_RUNS)
def test_the_cure_of_doubtful_runs(name, tmp_path, capsys):
    def in_python(y, noise):
        return jb.diagnose(jb.fit_replicates(np.arange(16), y, noise)).summary()

    def in_command(y, *flags):
        run, x = np.indices(y.shape).reshape(2, -1)
        pd.DataFrame({"x": x, "y": y.ravel(), "run": run}).to_csv(tmp_path / "runs", index=False)
        assert not main(
            ["fit", str(tmp_path / "runs"), "--replicates", "run", "--no-cache", *flags]
        )
        return capsys.readouterr().err

    advice, (before, after) = ADVICE[name], OF_RUNS[name]
    for cure, found, cured in (
        (advice.python, in_python(before, jb.Symmetric()), in_python(after, jb.Quantile())),
        (advice.flags, in_command(before), in_command(after, "--quantile", "0.5")),
    ):
        assert re.search(f"{complaint(name)} {pattern(cure)}", " ".join(found.split()))
        assert not re.search("doubt|lie far", cured)


def test_the_cure_of_few_degrees_of_freedom():
    few, more = (
        " ".join(jb.fit_replicates(X[:16], RUNS[:count], jb.Gaussian()).summary().split())
        for count in (3, 8)
    )
    assert re.search(complaint("few degrees of freedom"), few)
    now, later = stats.t.isf(0.05 / 32, [2, 4])
    assert re.search(f"reach {now:.1f} standard errors.* make that {later:.1f}", few)
    assert "degree(s) of freedom" not in more


def test_the_cure_of_a_domain_from_zero():
    with pytest.raises(ValueError, match=complaint("domain on a log axis")):
        jb.Shape(domain=(0, 1), scale="log")
    assert jb.Shape(domain=(0, 1), scale=("log", 0.01)).domain == (0, 1)


def test_the_hint_for_whole_numbers(in_command):
    assert re.search(complaint("whole numbers"), in_command(step(y=EVENTS)))
    assert "whole numbers" not in in_command(step("--noise poisson", y=EVENTS))
    assert "independent trials" in in_command(step(y=1 * (EVENTS > 0)))


def test_the_cure_of_correlation_on_two_axes():
    points, space = (
        np.column_stack([X, NORMAL.argsort() / N]),
        jb.BandLimited(0.5, 2.0, [(0, 1)] * 2),
    )
    y = np.repeat(NORMAL[:100], 5) + NORMAL / 3
    assert ADVICE["correlation in space"].python in " ".join(
        jb.diagnose(points, y, space).summary().split()
    )
    assert jb.diagnose(points, y, space, jb.Invariant(jb.SignFlips(np.arange(N) // 5))).ok


def test_the_cure_of_an_overflow():
    def fit():
        return jb.fit(1e20 * X[:99], NORMAL[:99], jb.Shape(slope=(None, 1e20)))

    with jax.enable_x64(False), pytest.warns(jb.BandWarning, match=complaint("overflow")):
        fit()
    assert fit().ok
