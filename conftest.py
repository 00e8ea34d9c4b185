"""Settings for the tests and the doctests."""

import gc
import os
import shutil
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Compiling takes most of the suite's time, so it is done with less effort and only once.
_ONE_MODULE = "--xla_cpu_parallel_codegen_split_count=1"
_FLAGS = f"--xla_backend_optimization_level=0 {_ONE_MODULE}"
if version("jaxlib").startswith("0.10."):
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
gc.set_threshold(100_000, 20, 100)  # Tracing makes many objects, and few cycles.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

# Seeded and quick by default. For a long random run: pytest --hypothesis-profile long.
_PATIENT = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=60, derandomize=True, **_PATIENT)
settings.register_profile("long", max_examples=3000, derandomize=False, **_PATIENT)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile every program in full")


def pytest_configure(config):
    os.environ.setdefault("XLA_FLAGS", _ONE_MODULE if config.getoption("--optimised") else _FLAGS)
    if not hasattr(config, "workerinput") and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    from jaxband._core import stages  # JAX reads the settings above when it is imported.

    if config.getoption("--optimised"):
        stages.PATIENCE = 0
    elif os.environ["XLA_FLAGS"] == _FLAGS:
        stages.PATIENCE = sys.maxsize  # Under these flags, promotion rebuilds the same program.


@pytest.hookimpl(tryfirst=True)
def pytest_itemcollected(item):
    """Mark as slow the cases of a test that its `slow_cases` name, by a part of their ids."""
    for mark in item.iter_markers("slow_cases"):
        if any(part in item.callspec.id for part in mark.args):
            item.add_marker(pytest.mark.slow)


_COUNTED = [0.0]


@pytest.fixture(autouse=True)
def _room_for_programs():
    """Each compiled program holds memory maps. Linux allows 65,530, and past that XLA crashes."""
    import jax

    maps = Path("/proc/self/maps")
    if time.monotonic() - _COUNTED[0] < 1:  # Counting them takes longer than most tests.
        return
    _COUNTED[0] = time.monotonic()
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def _float64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["float32", "float64"])
def precision(request, _float64):
    """Run the test in both precisions."""
    import jax

    with jax.enable_x64(request.param == "float64"):
        yield request.param


@pytest.fixture(autouse=True)
def _example(request, _float64):
    """A doctest has the names of `Band`'s example, and runs in an empty folder."""
    if isinstance(request.node, pytest.DoctestItem):
        import doctest

        import jaxband

        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        for example in doctest.DocTestParser().get_examples(jaxband.Band.__doc__):
            exec(example.source, request.node.dtest.globs)
