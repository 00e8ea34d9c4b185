"""The command's regressions: polynomials, splines, breaks, seasons and covariates."""

import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from jaxband._tables.table import ReadOptions, read_table

N, RNG = 240, np.random.default_rng(0)
X, Z, NOISE = RNG.uniform(-1, 1, N), RNG.normal(size=N), RNG.laplace(0, 0.05, N)
SITE, DAYS = (
    np.tile(["north", "south"], N // 2),
    pd.date_range("2020-01-01", periods=N, tz="+02:00"),
)
ROWS = pd.DataFrame(
    {
        "x": X,
        "z": Z + X,
        "site": SITE,
        "a:2": Z**3,
        "month": np.arange(N) % 12,
        "weight": [f"{k} kg" for k in range(N)],
        "one": 1,
        "day": DAYS,
        "british": DAYS.strftime("%d/%m/%Y"),
        "step": X + 1.5 * (X >= 0) + NOISE,
        "y": X + 2 * (Z + X) + (SITE == "north") + NOISE,
        "later": 1.5 * (np.arange(N) >= 123) + NOISE,
        "waves": X + np.sin(8 * np.pi * X) + NOISE,
        "won": 1 * (RNG.random(N) < 0.5 + X / 4),
    }
)
FIT = "fit rows.csv --m 20"


@pytest.fixture
def run(command):
    ROWS.to_csv("rows.csv", index=False)

    def run(line, code=0):
        out, err = command(line, code)
        return out, " ".join(err.split())

    return run


def holds(document, curve, width):
    lower, upper, truth = document["lower"], document["upper"], curve(np.array(document["x"]))
    return np.all((lower < truth) & (truth < upper)) and np.max(np.subtract(upper, lower)) < width


def test_a_jump_is_reported_asked_and_saved(run):
    flags = "--y step --polynomial 1 --break 0 --json --save kept --plot jump.svg --strict"
    document, err = run(f"{FIT} {flags}")
    assert holds(document, lambda x: x + 1.5 * (x >= 0), 0.2)
    [jump] = document["jumps"]
    assert 1.35 < jump["lower"] < 1.5 < jump["upper"] < 1.65
    assert document["diagnostics"]
    answer, again = run("predict kept --ask jump 0 --plot jump.svg")
    assert answer.strip() in err
    assert answer.strip() in again
    low, high = map(float, answer.strip().removesuffix(".").split()[-3::2])
    assert low <= jump["lower"] < jump["upper"] <= high
    assert "no break at 0.5: its breaks are 0" in run("predict kept --ask jump 0.5", 2)[1]


def test_a_missing_jump_fails_the_diagnostics(run):
    assert "Lack of fit" in run(f"{FIT} --y step --polynomial 1 --strict", 4)[1]


@pytest.mark.parametrize(
    ("column", "typed", "at"),
    [("day", "2020-05-03", "2020-05-02T22:00"), ("british", "03/05/2020", "2020-05-03T00:00")],
)
def test_a_break_is_a_date_in_the_format_and_zone_of_the_file(run, column, typed, at):
    flags = f"--x {column} --y later --polynomial 1 --break {typed} --json --no-diagnose"
    document = run(f"{FIT} {flags} --ask jump 2020-05-03")[0]
    [jump], [answer] = document["jumps"], document["answers"]
    assert jump["at"].startswith(at)
    assert 1.35 < jump["lower"] == answer["lower"] < 1.5 < jump["upper"] < 1.65


def test_a_break_may_be_a_duration(run):
    ROWS.assign(since=DAYS - DAYS[0])[["since", "later"]].to_parquet("rows.parquet")
    flags = "--x since --y later --polynomial 1 --break 123d --m 20 --json --no-diagnose"
    [jump] = run(f"fit rows.parquet {flags}")[0]["jumps"]
    assert jump["at"] == 123 * 86400
    assert 1.35 < jump["lower"] < 1.5 < jump["upper"] < 1.65


def test_groups_and_their_difference_are_those_of_one_fit(run):
    flags = f"{FIT} --polynomial 1 --adjust z --by site --json --points 5"
    groups = run(f"{flags} --plot groups.svg")[0]["groups"]
    gap, err = run(f"{flags} --compare north south --plot gap.svg --save kept")
    model = jb.Additive({"x": jb.Term(jb.Polynomial(1), by="site"), "z": jb.Polynomial(1)})
    band = jb.fit(ROWS, ROWS.y, model, m=20)
    north, south = (band.term("x", name) for name in groups)
    for document, own in ((groups["south"], south), (gap, jb.compare(north, south))):
        np.testing.assert_allclose([document["lower"], document["upper"]], own(np.array(gap["x"])))
        assert document["confidence"] == band.confidence == 0.95
    assert holds(groups["north"], lambda x: x + 1 + 2 * ROWS.z.mean(), 0.2)
    assert holds(gap, np.ones_like, 0.3)
    assert "north is surely above south" in err
    assert run("predict kept --json --points 5 --plot gap.svg")[0]["lower"] == gap["lower"]

    band.save("whole")
    assert "choose one with --term" in run("predict whole", 2)[1]
    term = run("predict whole --term x south --json --points 5")[0]
    np.testing.assert_allclose(term["lower"], groups["south"]["lower"])


def test_the_advice_on_unused_labels_narrows_the_band(run):
    flags = f"{FIT} --polynomial 1 --adjust z --json --no-diagnose"
    before, err = run(flags)
    assert "pass --adjust site" in err
    after, err = run(f"{flags} --adjust site --plot curve.svg")
    assert "'site' and" not in err
    assert after["adjusted"] == {"z": 1, "site": "factor"}
    assert holds(after, lambda x: x + 0.5 + 2 * ROWS.z.mean(), 0.1)
    assert np.subtract(before["upper"], before["lower"]).min() > 0.1


def test_a_smooth_curve_can_be_adjusted(run):
    flags = "--cutoff 0.2 --amplitude 3 --adjust z --adjust site --json --no-diagnose"
    assert holds(run(f"{FIT} {flags}")[0], lambda x: x + 0.5 + 2 * ROWS.z.mean(), 0.4)


def test_a_season_is_taken_out_of_the_trend(run):
    flags = "--y waves --spline 2 --cycle 0.25 --harmonics 1 --amplitude 2 --plot both.svg --json"
    assert holds(run(f"{FIT} {flags}")[0], lambda x: x + np.sin(8 * np.pi * X).mean(), 0.2)


def test_outcomes_of_0_and_1_get_a_noise_model_that_holds(run):
    document, err = run("fit rows.csv --y won --polynomial 1 --json --no-diagnose")
    assert "--noise sub-gaussian --scale 0.5" in err
    assert holds(document, lambda x: 0.5 + x / 4, 0.6)


def test_coverage_takes_a_break(run):
    study = run("coverage --polynomial 1 --break 0.5 --n 64 --trials 16 --m 20 --json")[0]
    assert (study["trials"], study["failed"], study["undercovers"]) == (16, 0, False)


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet", "long.csv"])
def test_covariates_are_read_as_numbers_or_labels(tmp_path, name):
    rows = pd.concat([ROWS] * (20 if name == "long.csv" else 1), ignore_index=True)
    rows.loc[3, "z"] = rows.loc[5, "site"] = None
    path = tmp_path / name
    rows.to_parquet(path) if name == "rows.parquet" else rows.to_csv(path, index=False)
    adjust = ["month:factor", "a:2", "site", "z:3"]
    table = read_table(str(path), ReadOptions(adjust=adjust, groups="weight", by="won"))
    kept = rows.dropna()
    month, cube, site, z = table.covariates
    assert [each.df for each in table.covariates] == [None, 1, None, 3]
    assert list(month.values) == list(map(str, kept.month))
    assert list(site.values) == list(kept.site)
    np.testing.assert_allclose([cube.values, z.values], [kept["a:2"], kept.z])
    assert list(table.by) == list(kept.won)
    assert (table.dropped, table.groups.max()) == (2, kept.weight.nunique() - 1)
    assert list(table.take(table.x > 0).covariates[2].values) == list(kept.site[kept.x > 0])
    assert read_table(str(path), ReadOptions(adjust=["a:2:4"])).covariates[0].df == 4


def test_a_mark_for_no_value_does_not_make_numbers_into_labels(tmp_path):
    path = tmp_path / "rows.csv"
    ROWS.assign(z=np.where(X < 0.5, "unknown", Z.astype(str))).to_csv(path, index=False)
    [z] = read_table(str(path), ReadOptions(adjust=["z"], missing=["unknown"])).covariates
    np.testing.assert_allclose(z.values, Z[X >= 0.5])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--adjust z", "--adjust needs the form of the curve"),
        ("--adjust z --shape increasing", "A shape cannot be adjusted"),
        ("--adjust z --cutoff 1 --values 0 1", "--values does not apply"),
        ("--break 0", "--break needs --polynomial"),
        ("--cutoff 1 --misfit 1", "--misfit needs --polynomial"),
        ("--spline 3 --cutoff 1", "--spline does not apply to --cutoff"),
        ("--spline 3 --amplitude 1", "--amplitude does not apply to --spline"),
        ("--spline 3 --cycle 1", "needs --harmonics"),
        ("--spline 3 --replicates site", "no --replicates"),
        ("--spline 3 --method refined", "no --method"),
        ("--spline 3 --quantile 0.5", "under --noise quantile"),
        ("--spline 3 --x x --x z", "give one --x"),
        ("--spline 3 --break 7", "rows on both sides"),
        ("--spline 3 --break 2020-01-05", "must be a number"),
        ("--spline 3 --x day --break 7", "must be a date"),
        ("--spline 3 --x x --adjust x", "in the model twice"),
        ("--spline 3 --adjust site --by site", "in the model twice"),
        ("--spline 3 --adjust nothing", "none of the columns"),
        ("--spline 3 --adjust z:0", "DF from 1 up"),
        ("--spline 3 --adjust site:3", "A spline needs numbers"),
        ("--spline 3 --adjust month:12", "Use --adjust month:factor"),
        ("--spline 3 --adjust weight", "240 levels in 240 rows"),
        ("--spline 3 --adjust one", "the same value in every row"),
        ("--spline 3 --adjust day", "holds dates"),
        ("--spline 3 --by site --compare north west", "two of the groups"),
    ],
)
def test_flags_that_make_no_model_are_refused(run, flags, message):
    assert message in run(f"{FIT} {flags}", 2)[1]
