"""Timing and tables for the benchmarks."""

import argparse
import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxband as jb

SPACE = jb.PaleyWiener(eta=30.0, tail_energy=0.1)


def start() -> None:
    """Switch to float64 and name the device."""
    jax.config.update("jax_enable_x64", True)
    devices = jax.devices()
    kind = f"{len(devices)} × {devices[0].device_kind}"
    print(f"Device: {kind}, {os.cpu_count()} cores; JAX {jax.__version__}; float64\n")


def run_tables(description: str, **tables: Callable[[], None]) -> None:
    """Print them all, or the one that --table names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--table", choices=tables)
    chosen = parser.parse_args().table
    start()
    for name in [chosen] if chosen else tables:
        tables[name]()


def once(function: Callable[[], Any]) -> float:
    """Seconds for one call, until its result is ready."""
    begun = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - begun


def warm(function: Callable[[], Any], repeats: int = 21) -> float:
    """Median seconds for a call, after one that is not counted."""
    once(function)
    return float(np.median([once(function) for _ in range(repeats)]))


def peak_bytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def row(*cells: Any) -> None:
    """One line of a Markdown table."""
    shown = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"| {' | '.join(shown)} |", flush=True)


def header(*names: str) -> None:
    """The first two lines of a Markdown table."""
    print()
    row(*names)
    row(*["---"] * len(names))
