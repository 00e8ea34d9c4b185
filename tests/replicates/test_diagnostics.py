"""What `diagnose` finds in replicates, and how seldom it finds it by mistake."""

import numpy as np
import pytest

import jaxband as jb
from benchmarks.replicate_assumptions import INVALID, VALID, X, flagged
from tests.helpers import assert_at_least, covers


def draws(draw, runs, sets):
    rng = np.random.default_rng(0)
    return [draw(rng, runs) for _ in range(sets)]


@pytest.mark.parametrize("name", VALID)
def test_false_alarms_are_rare(name):
    tables = draws(VALID[name], 8, 60) + draws(VALID[name], 30, 60)
    assert_at_least([not flagged(y) for y in tables], 0.95)


@pytest.mark.parametrize("name", ["log-normal", "white log-normal", "stopped when low"])
def test_thirty_runs_show_the_fault(name):
    assert_at_least([flagged(y) for y in draws(INVALID[name], 30, 30)], 0.95)


def test_skew_is_named_and_its_advice_helps():
    (y,) = draws(INVALID["log-normal"], 30, 1)
    found = jb.diagnose(jb.fit_replicates(X, y))
    assert found.flagged == ["skew"]
    assert "longer tail above" in found.findings["skew"].advice
    for cured, truth in (
        (jb.fit_replicates(X, y, jb.Quantile()), 1),
        (jb.fit_replicates(X, np.log(y)), 0),
    ):
        assert jb.diagnose(cured).ok
        assert covers(cured(X), truth)


def test_drop_out_is_named_in_either_group():
    (y,), (other,) = draws(INVALID["stopped when low"], 30, 1), draws(VALID["Gaussian"], 30, 1)
    band = jb.fit_replicates(X, y)
    assert "runs with low values" in jb.diagnose(band).findings["drop_out"].advice
    found = jb.diagnose(jb.compare(jb.fit_replicates(X, other), band))
    assert list(found.findings) == found.flagged == ["drop_out"]
    assert "second group" in found.findings["drop_out"].advice


def test_a_failed_run_is_pointed_out():
    (y,) = draws(VALID["Gaussian"], 8, 1)
    y[3] -= 50
    (note,) = jb.diagnose(jb.fit_replicates(X, y)).notes
    assert "(at index 3)" in note
