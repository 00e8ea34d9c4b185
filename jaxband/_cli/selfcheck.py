"""`jaxband selfcheck`: check that this machine's default device gives the same bands as its CPU."""

import argparse
import importlib.metadata
import os
import platform
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import bdtr

from .. import __version__
from .._tools.coverage import coverage
from .selfcheck_jobs import JOBS, POINTS, SPACE, curve

_TOLERANCES = {"float32": 0.03, "float64": 1e-4}
"""The largest difference allowed, as a share of the median width.

It applies to the 99th percentile, because rounding may select another draw at a few points.
"""
_TRIALS, _CHANCE = 128, 1e-4


def _timed(job: Callable[[], Any], device: Any) -> tuple[np.ndarray, float]:
    with jax.default_device(device):
        begun = time.perf_counter()
        return np.asarray(job(), float), time.perf_counter() - begun


def _compared(job: Callable[[], Any], precision: str) -> tuple[str, bool]:
    """A line of the report, with the job's times and verdict; and whether it passed."""
    device, cpu = jax.devices()[0], jax.devices("cpu")[-1]
    (_, first), (bounds, second), (_, third) = (_timed(job, device) for _ in range(3))
    warm = min(second, third)
    if cpu != device:
        _timed(job, cpu)  # The first call compiles.
    reference, theirs = _timed(job, cpu)
    gap = np.quantile(np.abs(bounds - reference), 0.99) / np.median(reference[1] - reference[0])
    holds = np.all((bounds[0] <= curve(POINTS)) & (curve(POINTS) <= bounds[1]))
    verdict = "MISMATCH" if not gap < _TOLERANCES[precision] else "ok" if holds else "MISSES"
    return f"{first:8.2f} {warm:8.3f} {theirs:8.3f} {gap:10.1e}  {verdict}", verdict == "ok"


def _study(precision: str) -> tuple[str, bool]:
    """A coverage study at confidence 0.5, where a band that is too narrow shows soonest."""
    begun = time.perf_counter()
    found = coverage(SPACE, 100, _TRIALS, confidence=0.5, m=40, points=128, progress=False)
    hits, seconds = int(found.covered.sum()), time.perf_counter() - begun
    fine = (
        bool(bdtr(hits, _TRIALS, found.confidence) > _CHANCE) and not found.failed + found.trivial
    )
    text = f"{hits} of {_TRIALS} at {found.confidence:g}"
    return f"{seconds:8.2f} {text:>28}  {'ok' if fine else 'TOO LOW'}", fine


def _environment() -> list[str]:
    names = ("jax", "jaxlib", "numpy", "scipy")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in names)
    device, flags = jax.devices()[0], os.environ.get("XLA_FLAGS", "").strip()
    runtime = " ".join(device.client.platform_version.split())
    lines = [
        f"jaxband {__version__}, {versions}, Python {platform.python_version()}",
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        f"{jax.device_count()} × {device.device_kind} ({runtime})",
    ]
    if flags:
        lines.append(f"XLA_FLAGS={flags}")
    if device.platform == "cpu":
        lines.append("There is no accelerator, so the CPU is compared with itself.")
    return lines


def selfcheck(args: argparse.Namespace) -> bool:
    """Print the report, and return whether every check passed."""
    names = args.only or [*JOBS, "coverage"]
    for name in set(names) - {*JOBS, "coverage"}:
        raise ValueError(f"--only takes any of {', '.join(JOBS)} and coverage; got {name!r}.")
    heading = f"{'':20} {'first s':>8} {'warm s':>8} {'cpu s':>8} {'difference':>10}"
    print("```", *_environment(), "", heading, sep="\n", flush=True)
    failed = 0
    for precision in _TOLERANCES:
        for name in names:
            try:
                with jax.enable_x64(precision == "float64"):
                    text, fine = (
                        _compared(JOBS[name], precision) if name in JOBS else _study(precision)
                    )
            except Exception as error:  # The report must reach its end, whatever the device does.
                text, fine = (
                    f"ERROR {type(error).__name__}: {' '.join(str(error).split())[:200]}",
                    False,
                )
            failed += not fine
            print(f"{name:12} {precision} {text}", flush=True)
    print("", f"{failed} check(s) FAILED." if failed else "All checks passed.", "```", sep="\n")
    return not failed
