"""Columns of repeats with a stated curve, and means with their standard errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxband as jb
from jaxband._cli.layouts import _rebuilt
from tests.helpers import covers

DOSE = np.linspace(-9, -4, 11)
CURVE = 100 / (1 + 10 ** (-7 - DOSE))
WELLS = np.random.default_rng(0).normal(CURVE[:, None], 4, (11, 6))
MODEL = "--shape increasing --noise gaussian --json"


def bounds(document):
    return np.array([document["lower"], document["upper"]], float)


def assert_is_the_band_of_the_wells(document, space):
    band = jb.fit(np.repeat(DOSE, 6), WELLS.ravel(), space, jb.Gaussian())
    np.testing.assert_allclose(bounds(document), band(np.array(document["x"])), atol=1e-6)


@pytest.fixture
def means(command):
    columns = {"dose": DOSE, "mean": WELLS.mean(axis=1), "sem": stats.sem(WELLS, axis=1), "n": 6}
    pd.DataFrame(columns).assign(part=2.5).to_csv("means.csv", index=False)
    return "fit means.csv --x dose --y mean --yerr sem"


def test_columns_with_a_shape_are_pooled(command):
    pd.DataFrame(np.column_stack([DOSE, WELLS])).add_prefix("c").to_csv("wide.csv", index=False)
    columns = " ".join(f"--y {k}" for k in range(2, 8))
    document, err = command(f"fit wide.csv --x 1 {columns} {MODEL}")
    assert_is_the_band_of_the_wells(document, jb.Shape("increasing"))
    assert "independent measurements" in err
    assert "--groups does not apply" in command(f"fit wide.csv {columns} {MODEL} --groups 1", 2)[1]


def test_labels_beside_pooled_columns_are_pointed_out(command):
    frame = pd.DataFrame({"subject": np.repeat(["a", "b", "c"], 11), "x": np.tile(DOSE, 3)})
    frame[["r1", "r2"]] = WELLS.reshape(11, 3, 2).swapaxes(0, 1).reshape(33, 2)
    frame.to_csv("wide.csv", index=False)
    err = " ".join(command(f"fit wide.csv --x x --y r1 --y r2 {MODEL}")[1].split())
    assert "'subject' look like labels" in err
    assert "--replicates subject allows for that, but needs one --y" in err
    frame.melt(["subject", "x"], value_name="y").iloc[:, [0, 1, 3]].to_csv("long.csv", index=False)
    err = command("fit long.csv --replicates subject --noise gaussian")[1]
    assert "With probability" in err
    assert "like labels" not in err
    assert "Each --y must" in command(f"fit wide.csv --x x --y r1 --y r1 {MODEL}", 2)[1]


def test_nameless_columns_of_repeats_are_pointed_out(command):
    header = ["dose", "control", *[""] * 5]
    pd.DataFrame(np.column_stack([DOSE, WELLS])).to_csv("w.csv", header=header, index=False)
    err = " ".join(command(f"fit w.csv --x 1 --y control {MODEL}")[1].split())
    advised = err.partition("repeats of it, use ")[2].partition(".")[0]
    document, err = command(f"fit w.csv --x 1 {advised} {MODEL}")
    assert_is_the_band_of_the_wells(document, jb.Shape("increasing"))
    assert "no name" not in err


def test_a_comparison_reports_the_tests_that_its_groups_fail(command):
    x, noise = np.repeat(DOSE, 6), np.random.default_rng(0).normal(size=(2, 66))
    groups = {"+Dox": 500 + noise[0] * np.where(x < -6.5, 1, 30), "-Dox": noise[1]}
    frames = [pd.DataFrame({"x": x, "y": y, "arm": name}) for name, y in groups.items()]
    pd.concat(frames).to_csv("arms.csv", index=False)
    document, err = command(f"fit arms.csv --by arm --compare +Dox -Dox {MODEL}")
    assert (document["compared"], document["rows"]) == (["+Dox", "-Dox"], 132)
    failed = [name for name, test in document["diagnostics"].items() if test["flagged"]]
    assert failed == ["+Dox: unequal_spread"]
    assert "for +Dox: unequal spread" in err
    assert "+Dox is, if the doubted assumptions hold, above -Dox" in err


def test_clusters_are_never_advised_to_count_as_independent(command, means):
    err = command("fit means.csv --x dose --y mean --groups n --shape increasing", 2)[1]
    assert "A shape cannot take --groups" in err
    clusters = jb.Invariant(jb.SignFlips(np.arange(11) // 2))
    with pytest.raises(ValueError, match=r"Direct\. Use BandLimited with Invariant\.$"):
        jb.fit(DOSE, CURVE, jb.Shape("increasing"), clusters)


def test_means_give_the_band_of_their_measurements(command, means):
    document, err = command(f"{means} --sample-size n --shape increasing --json")
    assert_is_the_band_of_the_wells(document, jb.Shape("increasing"))
    assert "11 means" in err


def test_the_json_names_the_unit_of_an_elapsed_x(command, means):
    times = [f"{3 * k}:30:00" for k in range(11)]
    pd.DataFrame({"time": np.repeat(times, 6), "y": WELLS.ravel()}).to_csv("t.csv", index=False)
    document = command(f"fit t.csv {MODEL}")[0]
    assert document["x_unit"] == "s"
    assert (document["x"][0], document["x"][-1]) == (1800, 30.5 * 3600)
    assert "x_unit" not in command(f"{means} --sample-size n {MODEL}")[0]


def test_the_columns_of_a_table_of_means_need_no_naming(command):
    sem, sizes = np.where(DOSE < -6.2, 0.3, 3.0), np.where(np.arange(11) % 2, 6, 5.0)
    sizes[4] = np.nan
    pd.DataFrame({"d": DOSE, "m": CURVE, "sem": sem, "n": sizes}).to_csv("m.csv", index=False)
    document, err = command(f"fit m.csv --yerr sem --sample-size n {MODEL} --verbose")
    assert (document["rows"], document["dropped"]) == (55, 1)
    assert "labels" not in err
    assert set(document["diagnostics"]) == {"unequal_spread", "missed_feature"}
    assert "--scale 1" in document["diagnostics"]["unequal_spread"]["advice"]


def test_trials_in_a_regression_are_not_called_unused_weights(command):
    trials = np.arange(20, 31)
    pd.DataFrame({"x": DOSE, "y": trials // 2, "n": trials}).to_csv("counts.csv", index=False)
    assert "no effect" not in command("fit counts.csv --polynomial 1 --trials n")[1]


def test_errors_that_count_only_relatively_say_how_to_use_their_size(command, means):
    assert "--sample-size" in command(f"{means} --shape increasing")[1]
    wide, err = command(f"{means} {MODEL}")
    assert "--sample-size" in err
    narrow, err = command(f"{means} --shape increasing --noise sub-gaussian --scale 1 --json")
    assert "--sample-size" not in err
    widths = [np.nanmedian(np.diff(bounds(each), axis=0)) for each in (narrow, wide)]
    assert widths[0] < widths[1] / 3
    assert covers(bounds(narrow), 100 / (1 + 10 ** (-7 - np.array(narrow["x"]))))


def test_rebuilt_measurements_have_the_law_of_gaussian_ones():
    sizes = np.tile([1, 2, 5], 2000)
    group, rng = np.repeat(np.arange(6000), sizes), np.random.default_rng(0)
    table = pd.Series(rng.normal(size=len(group))).groupby(group).agg(["mean", "sem"]).fillna(1)
    rebuilt = _rebuilt(table["mean"].to_numpy(), table["sem"].to_numpy(), sizes, 0)
    again = pd.Series(rebuilt).groupby(group).agg(["mean", "sem"]).fillna(1)
    np.testing.assert_allclose(again, table, atol=1e-9)
    assert stats.kstest(rebuilt, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(rebuilt[3::8], rebuilt[4::8])[0, 1]) < 0.08


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sample-size part", "Line 2: the sample size in 'part' must be a whole number"),
        ("--sample-size 4", "takes the name of a column, and not a number"),
        ("--sample-size mean", "--sample-size needs a column of its own"),
        ("--sample-size n --quantile 0.5", "--quantile does not apply"),
        ("--sample-size n --noise symmetric", "for Gaussian measurements"),
        ("--sample-size n --noise poisson", "for Gaussian measurements"),
        ("--sample-size count", "--sample-size 'count' is none"),
    ],
)
def test_mistakes_about_means(command, means, flags, message):
    assert message in command(f"{means} --shape increasing {flags}", 2)[1]
