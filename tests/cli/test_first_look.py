"""The command with few flags or none: a useful band, a short report and a next command."""

import numpy as np
import pandas as pd
import pytest

from jaxband._cli.main import main
from jaxband._cli.messages import Rank, reporting, say, wrapped
from tests.helpers import observed

RNG = np.random.default_rng(0)


def width(document):
    return np.median(np.subtract(document["upper"], document["lower"]))


@pytest.mark.parametrize(
    ("name", "flags", "ready", "most"),
    [
        ("ryegrass.csv", "", "--log-offset 0.2 --shape decreasing --noise gaussian", 2.8),
        ("dnase.csv", "--x conc --y density", "--replicates Run --log-x", 0.08),
        ("macho.csv", "--x mjd --y mag", "--cycle 0.9369", 0.1),
    ],
)
def test_a_guess_ends_with_a_command_that_is_guaranteed(command, name, flags, ready, most):
    first, err = command(f"fit {observed(name)} {flags} --json")
    line = err.splitlines()[-1].strip()
    assert ready in line
    assert width(first) < most
    assert command(line.removeprefix("jaxband "))[0]["guaranteed"]


def test_doses_on_a_log_axis_are_asked_in_doses(command):
    dose = np.repeat([0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5], 4)
    response = 100 / (1 + dose / 3e-7) + RNG.normal(0, 2, 24)
    pd.DataFrame({"x": dose, "y": response}).to_csv("doses.csv", index=False)
    flags = "--shape decreasing --noise gaussian --log-x --values 0 100"
    document, err = command(f"fit doses.csv {flags} --json --save kept --plot band.svg")
    assert "log₁₀(x + 3e-10)" in err or "log₁₀(x + 2e-10)" in err
    assert set(dose) <= set(document["x"])
    assert 0 <= min(document["lower"]) < max(document["upper"]) <= 100
    answer = command("predict kept --ask crossing 50 --json")[0]["answers"][0]
    np.testing.assert_allclose(answer["intervals"], [[1e-7, 1e-6]], rtol=1e-3)


def test_a_cycle_of_dates(command):
    hours = np.sort(RNG.uniform(0, 24 * 400, 300)).round(2)
    times = pd.Timestamp("2024-03-01", tz="Etc/GMT-2") + pd.to_timedelta(hours, "h").round("s")
    level = np.cos(2 * np.pi * (hours - 14) / 24) + RNG.normal(0, 0.1, 300)
    pd.DataFrame({"x": times, "y": level}).to_csv("days.csv", index=False)
    document = command("fit days.csv --cycle 1d --ask maximum --json --plot band.png")[0]
    assert set(document["estimated"]) == {"harmonics", "center", "amplitude"}
    assert document["x"][0] == "2024-03-01T00:00:00+02:00"
    [(start, end)] = document["answers"][0]["intervals"]
    assert "2024-03-01T09" < start < "2024-03-01T12" < end < "2024-03-01T15"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--harmonics 3", "needs --cycle"),
        ("--cycle 2 --log-x", "--log-x does not apply"),
        ("--cycle 2d", "must be a number"),
        ("--log-x --domain 0 9 --cutoff 1 --amplitude 1", "domain starts at 0"),
    ],
)
def test_mistakes_about_the_axis(command, flags, message):
    pd.DataFrame({"x": [1, 2, 3], "y": [0.5, 2, 3]}).to_csv("few.csv", index=False)
    assert message in command(f"fit few.csv {flags}", 2)[1]


def test_runs_are_diagnosed_under_the_test_that_is_used(command, tmp_path):
    """Skew breaks a band for the mean, but not the test of a shift. Drop-out breaks both."""
    rng = np.random.default_rng(0)
    seed, x = np.indices((60, 16)).reshape(2, -1)
    level = rng.normal(size=60)[seed] + rng.normal(0, 0.1, 960)
    frame = pd.DataFrame({"x": x, "y": np.exp(1.5 * level), "seed": seed, "arm": seed % 2})
    frame.to_csv("skewed.csv", index=False)
    frame[level + 2 > x / 8].to_csv("stopped.csv", index=False)
    flags, versus = "--x x --y y --replicates seed --json", "--by arm --compare 0 1"

    document, err = command(f"fit skewed.csv {flags} --strict --plot band.svg", 4)
    assert document["diagnostics"]["skew"]["flagged"]
    assert "Diagnostics doubt the assumptions" in err
    assert "Diagnostic tests failed: skew" in (tmp_path / "band.svg").read_text()
    assert "diagnostics" not in command(f"fit skewed.csv {flags} --no-diagnose")[0]
    assert "assumptions for 0, 1" in command(f"fit skewed.csv {flags} --by arm --strict", 4)[1]
    assert "doubt" not in command(f"fit skewed.csv {flags} {versus} --strict")[1]
    assert "Skew" in command(f"fit skewed.csv {flags} {versus} --no-shift --strict", 4)[1]
    document, err = command(f"fit stopped.csv {flags} {versus} --strict --plot gap.svg", 4)
    assert document["diagnostics"]["drop_out"]["flagged"]
    assert "Diagnostic tests failed: drop out" in (tmp_path / "gap.svg").read_text()


def test_numbered_columns_are_offered_as_runs(command):
    pd.DataFrame(RNG.random((9, 4)), columns=["t", "s1", "s2", "s3"]).to_csv("w.csv", index=False)
    assert "--x t --y s1 --y s2 --y s3" in command("fit w.csv", 2)[1]


@pytest.mark.first
def test_a_long_report_keeps_what_matters_most(capsys):
    with reporting(quiet=False, verbose=False):
        for k in range(20):
            say(f"note {k}", Rank.NOTE)
        say("a warning\nat length", Rank.WARNING, "a warning")
        say("a detail", Rank.DETAIL)
        say("the command", Rank.MAIN)
    lines = capsys.readouterr().err.splitlines()
    assert lines[-3:] == ["a warning", "11 more message(s): see --verbose.", "the command"]
    assert len(lines) == 12


def test_a_long_warning_is_cut_short_to_make_room_for_another(capsys):
    with reporting(quiet=False, verbose=False):
        say(wrapped("warning: The first fault. " + "It goes on at length. " * 20), Rank.WARNING)
        say("\n".join(["a statement"] * 7), Rank.MAIN)
        say("warning: The second fault.", Rank.WARNING)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("warning: The first fault. It goes on")
    assert lines[1].endswith("See --verbose.")
    assert lines[2:] == [*["a statement"] * 7, "warning: The second fault."]


def test_no_warning_is_left_out(capsys):
    with reporting(quiet=False, verbose=False):
        say("the statement", Rank.MAIN)
        for k in range(15):
            say(f"warning {k}", Rank.WARNING)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["the statement", *(f"warning {k}" for k in range(15))]


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"]])
def test_help_opens_with_examples(words, capsys):
    with pytest.raises(SystemExit):
        main(words)
    assert "\n".join(capsys.readouterr().out.splitlines()[:9]).count("  jaxband fit data.csv") == 3
