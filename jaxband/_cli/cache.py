"""Keep compiled programs between runs of the command.

JAX's own cache is keyed by the lowered program, so even a hit traces and lowers, which is most
of a short run. It also loads anyone's entries, and a program that came out of it cannot be stored
again. So the command turns it off, and keeps a stage's program under the shapes of its arguments.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from .._core.atomic import atomic_write
from .._core.numerics import working_dtype
from .._core.stages import DISK_CACHE

_MOST_PROGRAMS = 1000


def _folder() -> Path | None:
    """The cache folder; None if there is nowhere to cache, which only makes the command slower."""
    try:
        home = os.environ.get("XDG_CACHE_HOME")
        named = os.environ.get("JAX_COMPILATION_CACHE_DIR")
        if named and "://" in named:
            return None
        folder = Path(named or Path(home or Path.home() / ".cache") / "jaxband")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def _environment() -> str:
    """A description of everything that a compiled program depends on, except its arguments."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        source.update(path.read_bytes())
    processor = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    devices = [(device.device_kind, device.client.platform_version) for device in jax.devices()]
    settings = sorted((k, v) for k, v in jax.config.values.items() if "cache" not in k)
    versions = jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    machine = platform.machine(), processor or platform.node(), os.environ.get("XLA_FLAGS")
    return repr((source.hexdigest(), versions, machine, devices, settings))


@functools.cache
def _load_lapack() -> None:
    """JAX loads LAPACK when it first lowers a call to it, which a stored program skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))


class DiskCache:
    """A folder of programs. One that cannot be read or run is compiled and written again."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._environment = folder, _environment()
        self._loaded: dict[Path, Any] = {}

    def __call__(self, name: str, jitted: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        """Call a stage's jitted function through its stored program."""
        leaves, tree = jax.tree.flatten(args)
        shapes = [repr(jax.typeof(leaf)) for leaf in leaves]
        path = self._path(name, repr((working_dtype(), tree, shapes, kwargs)))
        if path in self._loaded:
            return self._loaded[path](*args)
        self._loaded[path], result = self._fetch(
            path, lambda: jitted.lower(*args, **kwargs), args, jax.local_devices()[:1]
        )
        return self._loaded[path](*args) if result is None else result

    def compile(self, lowered: Any, args: Any, devices: Sequence[Any]) -> Any:
        """The program for a lowered function, which takes arguments like these."""
        return self._fetch(self._path("study", lowered.as_text()), lambda: lowered, args, devices)[
            0
        ]

    def _path(self, name: str, key: str) -> Path:
        digest = hashlib.sha256((self._environment + key).encode()).hexdigest()
        return self._folder / f"{name}-{digest[:32]}.program"

    def _fetch(
        self, path: Path, lower: Callable[[], Any], args: Any, devices: Sequence[Any]
    ) -> tuple[Any, Any]:
        """Load a program and run it as a check, or compile and store a new one.

        Returns the program and the result of that run, which is None for a new program.
        """
        with contextlib.suppress(Exception):
            program = self._read(path, devices)
            result = jax.block_until_ready(program(*args))
            with contextlib.suppress(OSError):
                path.touch()
            return program, result
        program = lower().compile()
        self._write(path, program)
        return program, None

    def _read(self, path: Path, devices: Sequence[Any]) -> Any:
        with open(path, "rb") as stream:
            # A program is code, so only the user's own files are run. zlib checks the content.
            if hasattr(os, "getuid") and os.fstat(stream.fileno()).st_uid != os.getuid():
                raise PermissionError(path)
            content, inputs, outputs = pickle.loads(zlib.decompress(stream.read()))
        _load_lapack()
        return serialize_executable.deserialize_and_load(
            content, inputs, outputs, execution_devices=devices
        )

    def _write(self, path: Path, program: Any) -> None:
        with contextlib.suppress(OSError, ValueError, RuntimeError, pickle.PicklingError):
            content = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1)
            with atomic_write(path) as stream:
                stream.write(content)
            for old in sorted(self._folder.glob("*.program"), key=os.path.getmtime)[
                :-_MOST_PROGRAMS
            ]:
                old.unlink()


def _use_jaxs_cache(used: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", used)
    compilation_cache.reset_cache()


@contextlib.contextmanager
def enabled(keeping: bool) -> Iterator[None]:
    """Within the block, programs are stored on disk if `keeping`, and nowhere else."""
    folder = _folder() if keeping else None
    before = jax.config.values["jax_enable_compilation_cache"]
    token = DISK_CACHE.set(None if folder is None else DiskCache(folder))
    _use_jaxs_cache(False)
    try:
        yield
    finally:
        DISK_CACHE.reset(token)
        _use_jaxs_cache(before)
