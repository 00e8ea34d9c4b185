"""`jaxband selfcheck` passes here, and notices a fault that is put in on purpose."""

import itertools

import jax
import pytest

import jaxband as jb
from jaxband._band import answers, routes
from jaxband._cli.main import main
from jaxband._cli.selfcheck_jobs import JOBS


def run(capsys, *names):
    return main(["selfcheck", "--only", *names]), capsys.readouterr().out


def test_the_block(capsys):
    code, out = run(capsys, "replicates")
    assert code == 0
    assert out.startswith(f"```\njaxband {jb.__version__}, jax {jax.__version__}")
    assert out.endswith("All checks passed.\n```\n")
    assert [line.split()[1] for line in out.splitlines() if line.endswith(" ok")] == [
        "float32",
        "float64",
    ]


@pytest.mark.parametrize(
    ("shifts", "word"), [((0.01, 0.01, 0.01, 0), "MISMATCH"), ((1,), "MISSES")]
)
def test_a_wrong_answer_exits_with_4(shifts, word, capsys, monkeypatch):
    """Each job runs three times on the device, and then on the CPU."""
    sound, shifts = answers.over_points, itertools.cycle(shifts)

    def faulty(*arguments):
        shift = next(shifts)
        return [part + shift for part in sound(*arguments)]

    monkeypatch.setattr(answers, "over_points", faulty)
    code, out = run(capsys, "replicates")
    assert (code, out.count(word)) == (4, 2)


def test_low_coverage_and_an_error_exit_with_4(capsys, monkeypatch):
    def narrow(x, y, key):
        return lambda x: (0 * x, 0 * x + 1e-3)

    def study(*arguments, **options):
        return jb.coverage(*arguments, **options, procedure=narrow)

    monkeypatch.setattr("jaxband._cli.selfcheck.coverage", study)
    monkeypatch.setitem(JOBS, "default", lambda: 1 / 0)
    code, out = run(capsys, "default", "coverage")
    assert (code, out.count("TOO LOW"), out.count("ERROR ZeroDivisionError")) == (4, 2, 2)


def test_every_route_has_a_job():
    names = {"fit": "default", "linear curve": "linear-curve", "linear model": "linear-model"}
    assert {
        names.get(r.result, r.result) for r in routes.ROUTES + routes.IN_SEQUENCE + routes.OF_CURVES
    } <= set(JOBS)
