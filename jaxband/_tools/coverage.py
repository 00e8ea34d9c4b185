"""Monte Carlo coverage: trials in vmapped chunks, over all devices."""

import functools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.experimental.multihost_utils import broadcast_one_to_all
from tqdm import tqdm

from .. import __version__
from .._band.fit import DIRECT, SYMMETRIC, check_choices
from .._base import checks
from .._base.method import Method
from .._base.noise import Noise
from .._base.space import Space
from .._core.devices import Program
from .._core.numerics import epsilon, working_dtype
from .._core.status import warn
from .._core.tree import as_static
from . import checkpoint as store
from .checkpoint import Records
from .curves import Curve, default_curves
from .report import Coverage, report
from .samplers import UniformInputs, outcomes
from .trial import FIELDS, Trials

_CPU_CHUNKS = {False: 16, True: 64}
"""Trials at a time, without and with a fixed design. Larger chunks gain nothing on a CPU."""
_SECONDS_BETWEEN_SAVES = 2.0


def coverage(
    space: Space,
    n: int = 300,
    trials: int = 1000,
    noise: Noise = SYMMETRIC,
    method: Method = DIRECT,
    confidence: float = 0.95,
    key: Any = 0,
    *,
    m: int | None = None,
    points: int = 512,
    sample_curve: Callable[[Array], Curve] | None = None,
    sample_inputs: Callable[[Array, int], Array] | None = None,
    sample_noise: Callable[[Array, Array], Array] | None = None,
    procedure: Callable[[Array, Array, Array], Any] | None = None,
    memory: float = 1e9,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    fixed_design: bool = False,
    policy: Callable[[Any, Array], Array] | None = None,
    sample_y: Callable[[Array, Array, Array], Array] | None = None,
) -> Coverage:
    """Measure how often a band holds the whole curve, over random curves and data.

    Trial k depends on `key` and k alone, so chunks, devices and interruptions change nothing
    but the last digits of a width.

    Args:
        space: As for `fit`.
        n: Rows in each data set.
        trials: How many data sets to draw.
        noise: As for `fit`.
        method: As for `fit`.
        confidence: As for `fit`.
        key: An integer or a JAX key.
        m: As for `fit`.
        points: Evenly spaced points at which each band is compared with its curve.
        sample_curve: `key → (x → values)`; `simulate.Curves(space)` by default, shrunk into the
            natural range of counts.
        sample_inputs: `(key, n) → x`; `simulate.UniformInputs(space)` by default.
        sample_noise: `(key, x) → noise`; by default `simulate.Errors` that suit `noise`.
        procedure: `(x, y, key) → (x → (lower, upper))`, to study another band in place of `fit`.
        memory: Bytes that each device may use, which sets the chunk size.
        chunk: Trials at a time on each device, in place of `memory`.
        devices: By default all of `jax.devices()`, those of other processes included.
        checkpoint: A file to save finished trials in and to resume from.
        progress: Show a bar on standard error; by default only on a terminal.
        fixed_design: Give every trial the inputs and the fit's key of the first, which is several
            times as fast. The rate is then that of this one design and key.
        policy: `(band, key) → x`, for a study of `sequential`. It picks each of the n inputs from
            the band so far, and a trial counts only if the band held at every step.
        sample_y: `(key, x, the curve's values) → y`, in place of `sample_noise`, for outcomes
            that are not the curve plus noise. Models of counts draw their own by default.
    """
    check_choices(space, noise, method)
    if policy and (sample_inputs or procedure or fixed_design or m or method != DIRECT):
        raise ValueError(
            "policy picks the inputs of a sequential band, so leave out sample_inputs, procedure, "
            "fixed_design, method and m."
        )
    if sample_y is not None and sample_noise is not None:
        raise ValueError("Give sample_y or sample_noise, not both.")
    sample_noise = None if sample_noise is None else _callable("sample_noise", sample_noise)
    trials = checks.count("trials", trials)
    study = Trials(
        space,
        noise,
        method,
        checks.count("n", n),
        checks.probability("confidence", confidence),
        None if m is None else checks.count("m", m, 2),
        checks.count("points", points, 2),
        _callable("sample_curve", sample_curve or default_curves(space, noise)),
        _callable("sample_inputs", sample_inputs or UniformInputs(space)),
        _callable("sample_y", sample_y or outcomes(space, noise, sample_noise)),
        procedure and _callable("procedure", procedure),
        bool(fixed_design),
        None if policy is None else _callable("policy", policy),
    )
    devices = jax.devices() if devices is None else devices
    if not len(devices):
        raise ValueError("devices is empty: leave it out to use them all.")
    key_data = np.asarray(jax.random.bits(checks.random_key(key), (2,), np.uint32))
    settings, memory = _settings(study, key_data), checks.positive("memory", memory)
    earlier = _read(checkpoint, settings)
    runner = _Runner(study, key_data, devices, memory, trials, chunk)
    if len(earlier.records):
        (rerun,) = runner.run([0])
        _check_resumed(checkpoint, earlier.records, rerun, earlier.older and procedure is None)

    def save(parts: list[Records]) -> None:
        if checkpoint is not None and jax.process_index() == 0:
            store.write(checkpoint, settings, np.concatenate(parts), earlier.release)

    return report(runner.finish(earlier.records, save, progress))


class _Runner:
    """Runs a study's trials, `step` at a time over all devices."""

    def __init__(
        self,
        study: Trials,
        key_data: np.ndarray,
        devices: Sequence[Any],
        memory: float,
        trials: int,
        chunk: int | None,
    ) -> None:
        @functools.cache
        def program(chunk: int) -> Program:
            return Program(study, key_data, np.zeros(chunk * len(devices), np.uint32), devices)

        if chunk is None:
            share = math.ceil(trials / len(devices))
            first = min(_CPU_CHUNKS[study.fixed_design], 2 ** math.ceil(math.log2(share)))
            wanted = 1 if devices[0].platform == "cpu" else share
            chunk = fitting_chunk(lambda chunk: program(chunk).bytes, memory, first, wanted)
        self.step = checks.count("chunk", chunk) * len(devices)
        self._program, self._memory, self._trials = program(chunk), memory, trials

    def run(self, starts: Iterable[int]) -> Iterator[Array]:
        """The records of the trials from each of `starts` on."""
        numbers = (np.arange(start, start + self.step, dtype=np.uint32) for start in starts)
        return self._program.map(numbers, self._memory)

    def finish(
        self, done: Records, save: Callable[[list[Records]], None], progress: bool | None
    ) -> Records:
        """The records of all trials, given those that are done."""
        parts, trials, saved_at = [done], self._trials, -np.inf
        hidden = (None if progress is None else not progress) if jax.process_index() == 0 else True
        with tqdm(
            total=trials, initial=min(len(done), trials), unit="trial", disable=hidden
        ) as bar:
            starts = range(len(done), trials, self.step)
            for start, records in zip(starts, self.run(starts), strict=True):
                parts.append(np.asarray(records, float)[: trials - start])
                bar.update(len(parts[-1]))
                last = start + self.step >= trials
                if last or time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                    save(parts)
                    saved_at = time.monotonic()
        return np.concatenate(parts)[:trials]


def _callable(name: str, function: Any) -> Any:
    if not callable(function):
        raise ValueError(f"{name} must be a JAX function, got {function!r}.")
    return as_static(function)


def fitting_chunk(needed: Callable[[int], int], memory: float, first: int, wanted: float) -> int:
    """A chunk whose `needed` bytes fit: `first`, or up to `wanted` if there is room for more."""
    chunk, size = first, needed(first)
    if wanted > first and size < memory:
        chunk = max(first, min(math.ceil(wanted), int(0.95 * first * memory / size)))
        size = needed(chunk)
    while size > memory:
        if chunk == 1:
            raise ValueError(f"memory = {memory:g} bytes is less than one trial needs: {size:.3g}.")
        chunk = max(1, min(chunk - 1, int(0.95 * chunk * memory / size)))
        size = needed(chunk)
    return chunk


def _settings(study: Trials, key_data: np.ndarray) -> str:
    """The settings that a checkpoint must match. Samplers are compared by their results instead."""
    kinds = ", ".join(type(part).__name__ for part in (study.space, study.noise, study.method))
    return (
        f"{kinds}, n={study.n}, confidence={study.confidence}, m={study.m}, "
        f"points={study.points}, {working_dtype()}, key={key_data.tobytes().hex()}"
        + (", fixed design" if study.fixed_design else "")
        + (", sequential" if study.policy else "")
    )


class _Earlier(NamedTuple):
    """What a checkpoint holds."""

    records: Records
    release: str  # that ran its first trials; known to the first process alone
    older: bool


def _read(path: str | os.PathLike[str] | None, settings: str) -> _Earlier:
    records, release, failure = np.zeros((0, len(FIELDS))), __version__, None
    if path is None:
        return _Earlier(records, release, False)
    if jax.process_index() == 0:
        try:
            records, release = store.read(path, settings)
        except (ValueError, OSError) as error:
            failure = error
    failed, older = failure is not None, release != __version__
    if jax.process_count() > 1:  # Every process must raise, or the others would wait for ever.
        count, failed, older = broadcast_one_to_all(np.array([len(records), failed, older], "i4"))
        if count:
            records = np.resize(records, (int(count), len(FIELDS)))
            records = np.asarray(broadcast_one_to_all(records), float)
    if failed:
        raise failure or ValueError(
            f"checkpoint {path} cannot be used: the first process says why."
        )
    return _Earlier(records, release, bool(older))


def _check_resumed(path: Any, records: Records, rerun: Array, may_differ: bool) -> None:
    """Refuse saved records unless a rerun of the first gives the same."""
    again = np.asarray(rerun, float)[: len(records)]
    if np.allclose(again, records[: len(again)], 10 * epsilon() ** 0.5, 0, equal_nan=True):
        return
    if not may_differ:
        raise ValueError(
            f"checkpoint {path} is of a study with other samplers or parameters: use another path."
        )
    warn(
        f"checkpoint {path} was begun by another release of jaxband, whose bands differ. Its "
        "trials are kept, but its samplers and parameters cannot be checked."
    )
