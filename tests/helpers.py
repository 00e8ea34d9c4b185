"""Shared assertions and settings."""

import contextlib
import math
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.stats import binom

import jaxband as jb
from jaxband._core.stages import is_plain

from .reference.standard import GRID, data, width

ROOT = Path(__file__).parent.parent
SPACE = jb.PaleyWiener(eta=30.0, tail_energy=0.1)
FALSE_ALARM = 1e-4


def covers(bounds, truth):
    """Whether finite bounds hold every value."""
    lower, upper = np.asarray(bounds, float)
    return bool(np.isfinite([lower, upper]).all() and np.all((lower <= truth) & (truth <= upper)))


def unbounded(bounds):
    return bool(np.all(np.isneginf(bounds[0])) and np.all(np.isposinf(bounds[1])))


def assert_at_least(hits, rate):
    """Fail if so few hits are implausible at this rate."""
    least = binom.ppf(FALSE_ALARM, len(hits), rate)
    assert least >= 0.55 * rate * len(hits) or rate < 0.3, "too few trials to show anything"
    assert np.sum(hits) >= least, f"{np.mean(hits)} < {rate}"


def assert_exactly(hits, rate):
    assert_at_least(hits, rate)
    assert_at_least(~np.asarray(hits), 1 - rate)


def median_width(sets=20, fit=(), **setting):
    """The width in the standard setting, with changes to the fit and to the data."""
    fits = (jb.fit(*data(k, **setting)[:2], SPACE, key=k, **dict(fit)) for k in range(sets))
    return np.median([width(band(GRID)) for band in fits])


def optimise(stage, monkeypatch):
    """Optimise a stage's large plain jobs, as a user's are, despite the flags of `conftest.py`.

    Those programs have keys of their own, so that no other test depends on having met them.
    """
    run = stage._run

    def optimised(key, options, arguments, *rest):
        if options is None and is_plain(arguments):
            key, options = (key, "optimised"), {"xla_backend_optimization_level": 2}
        return run(key, options, arguments, *rest)

    monkeypatch.setattr(stage, "_run", optimised)
    monkeypatch.setattr(stage, "_slowness", lambda *_: math.inf)


def observed(name):
    """An observed data set that is not part of the project; skip the test without it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not available")
    return str(path)


def python(*arguments, env=(), **options):
    """Start Python in a new process that can import the project."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | dict(env)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=environment, **pipes | options
    )


def output(process):
    """What a process printed, once it has ended well."""
    try:
        out, err = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out


_LOGS = []


def _listen(event, _, **details):
    if event.endswith("backend_compile_duration"):
        for log in _LOGS:
            log.append(details.get("fun_name"))


jax.monitoring.register_event_duration_secs_listener(_listen)


@contextlib.contextmanager
def compilations():
    """The names of the programs that are compiled, or fetched from the persistent cache."""
    _LOGS.append([])
    try:
        yield _LOGS[-1]
    finally:
        _LOGS.pop()
