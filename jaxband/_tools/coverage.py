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
from .._replicates.result import replicate_test
from . import checkpoint as store
from .checkpoint import Records
from .curves import Curve, default_curves
from .input_ranges import dimension_of
from .report import Coverage, report
from .samplers import EvenInputs, UniformInputs, outcomes
from .trial import FIELDS, Trials

_CPU_CHUNKS = {False: 16, True: 64}
"""Trials at a time, without and with a fixed design. Larger chunks gain nothing on a CPU."""
_HOST_CHUNK = 4
"""Trials at a time for an untraced procedure. The last chunk runs in full, so it is small."""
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
    procedure: Callable[[Any, Any, Any], Any] | None = None,
    memory: float = 1e9,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    fixed_design: bool = False,
    policy: Callable[[Any, Array], Array] | None = None,
    sample_y: Callable[[Array, Array, Array], Array] | None = None,
    replicates: int | tuple[int, int] | None = None,
    traced: bool = True,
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
        replicates: A number of runs, to study `fit_replicates`; or two, to study `compare` of two
            groups with curves of their own. The runs share n inputs, evenly spaced by default, at
            which the band is judged. `sample_noise` is called once for each run. A `procedure`
            gets y of shape (runs, n), or a pair of those.
        traced: With False, `procedure` is called on NumPy arrays and an integer key, one trial at a
            time, so it may use any library. The data are the same.
    """
    check_choices(space, noise, method)
    if policy and (sample_inputs or procedure or fixed_design or m or method != DIRECT):
        raise ValueError(
            "policy picks the inputs of a sequential band, so leave out sample_inputs, procedure, "
            "fixed_design, method and m."
        )
    runs = _runs(replicates, space, noise, procedure is not None)
    if policy and (runs or not traced):
        raise ValueError("policy is for one traced sequence, so leave out replicates and traced.")
    if runs and method != DIRECT:
        raise ValueError("Replicates take no method: leave it out.")
    if not traced and procedure is None:
        raise ValueError("traced=False is for a procedure of your own: pass one, or leave it out.")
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
        _callable("sample_inputs", sample_inputs or (EvenInputs if runs else UniformInputs)(space)),
        _callable("sample_y", sample_y or outcomes(space, noise, sample_noise)),
        procedure and _callable("procedure", procedure),
        bool(fixed_design),
        None if policy is None else _callable("policy", policy),
        runs,
    )
    devices = jax.devices() if devices is None else devices
    if not len(devices):
        raise ValueError("devices is empty: leave it out to use them all.")
    key_data = np.asarray(jax.random.bits(checks.random_key(key), (2,), np.uint32))
    settings, memory = _settings(study, key_data), checks.positive("memory", memory)
    earlier = _read(checkpoint, settings := settings if traced else f"{settings}, untraced")
    if traced:
        runner = _Runner.on_devices(study, key_data, devices, memory, trials, chunk)
    else:
        runner = _Runner.on_host(study, key_data, trials, chunk)
    if len(earlier.records):
        (rerun,) = runner.run([0])
        _check_resumed(checkpoint, earlier.records, rerun, earlier.older and procedure is None)

    def save(parts: list[Records]) -> None:
        if checkpoint is not None and jax.process_index() == 0:
            store.write(checkpoint, settings, np.concatenate(parts), earlier.release)

    return report(runner.finish(earlier.records, save, progress))


def _runs(replicates: Any, space: Space, noise: Noise, own_procedure: bool) -> tuple[int, ...]:
    """The checked number of runs in each group. It is empty for a study of single rows."""
    if replicates is None:
        return ()
    groups = tuple(replicates) if isinstance(replicates, tuple | list) else (replicates,)
    if len(groups) not in (1, 2):
        raise ValueError(f"replicates must be a number of runs, or two of them; got {replicates}.")
    if dimension_of(space) > 1:
        raise ValueError("Replicates are on one axis, and the space has several.")
    if not own_procedure:
        replicate_test(noise)  # It refuses a model that is not for replicates.
    return tuple(checks.count("replicates", runs) for runs in groups)


class _Runner(NamedTuple):
    """Runs a study's trials, `step` at a time."""

    compute: Callable[[Iterable[np.ndarray]], Iterator[Any]]  # from trial numbers to their records
    step: int
    trials: int

    @staticmethod
    def on_host(study: Trials, key_data: np.ndarray, trials: int, chunk: int | None) -> "_Runner":
        step = min(_HOST_CHUNK, trials) if chunk is None else checks.count("chunk", chunk)
        return _Runner(
            functools.partial(map, functools.partial(study.on_host, key_data)), step, trials
        )

    @staticmethod
    def on_devices(
        study: Trials,
        key_data: np.ndarray,
        devices: Sequence[Any],
        memory: float,
        trials: int,
        chunk: int | None,
    ) -> "_Runner":
        @functools.cache
        def program(chunk: int) -> Program:
            return Program(study, key_data, np.zeros(chunk * len(devices), np.uint32), devices)

        if chunk is None:
            share = math.ceil(trials / len(devices))
            first = min(_CPU_CHUNKS[study.fixed_design], 2 ** math.ceil(math.log2(share)))
            wanted = 1 if devices[0].platform == "cpu" else share
            chunk = fitting_chunk(lambda chunk: program(chunk).bytes, memory, first, wanted)
        step = checks.count("chunk", chunk) * len(devices)
        return _Runner(functools.partial(program(chunk).map, memory=memory), step, trials)

    def run(self, starts: Iterable[int]) -> Iterator[Array]:
        """The records of the trials from each of `starts` on."""
        numbers = (np.arange(start, start + self.step, dtype=np.uint32) for start in starts)
        return self.compute(numbers)

    def finish(
        self, done: Records, save: Callable[[list[Records]], None], progress: bool | None
    ) -> Records:
        """The records of all trials, given those that are done."""
        parts, trials, saved_at = [done], self.trials, -np.inf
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
        + (f", replicates={study.replicates}" if study.replicates else "")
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
