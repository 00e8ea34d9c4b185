"""Keep compiled programs between runs of the command.

JAX's own cache is keyed by the lowered program, so even a hit traces and lowers, which is most
of a short run. A stage's program is therefore kept under the shapes of its arguments. JAX's cache
serves the rest, which is the coverage engine.
"""

import contextlib
import functools
import glob
import hashlib
import os
import pickle
import platform
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from .._core.atomic import atomic_write
from .._core.numerics import working_dtype
from .._core.stages import SHELF

_MOST_PROGRAMS = 1000
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


def _folder() -> Path | None:
    """None if there is nowhere to cache, and the command is then only slower."""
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


def _surroundings() -> str:
    """Everything but its arguments that a program depends on."""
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


class Shelf:
    """A folder of programs. One that cannot be read is compiled and written again."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._surroundings = folder, _surroundings()
        self._loaded: dict[Path, Any] = {}

    def __call__(self, name: str, jitted: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        leaves, tree = jax.tree.flatten(args)
        shapes = [repr(jax.typeof(leaf)) for leaf in leaves]
        key = repr((self._surroundings, working_dtype(), tree, shapes, kwargs))
        path = self._folder / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.program"
        if path not in self._loaded:
            program = self._read(path)
            if program is None:
                program = jitted.lower(*args, **kwargs).compile()
                self._write(path, program)
            self._loaded[path] = program
        return self._loaded[path](*args)

    def _read(self, path: Path) -> Any:
        try:
            # A program is code, so only the user's own files are run. zlib checks the content.
            if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
                return None
            content, inputs, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
            _load_lapack()
            program = serialize_executable.deserialize_and_load(
                content, inputs, outputs, execution_devices=jax.local_devices()[:1]
            )
            path.touch()
        except Exception:
            return None
        return program

    def _write(self, path: Path, program: Any) -> None:
        with contextlib.suppress(OSError, ValueError, RuntimeError, pickle.PicklingError):
            content = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1)
            with atomic_write(path) as stream:
                stream.write(content)
            for old in sorted(self._folder.glob("*.program"), key=os.path.getmtime)[
                :-_MOST_PROGRAMS
            ]:
                old.unlink()


@contextlib.contextmanager
def enabled(simulating: bool) -> Iterator[None]:
    """Keep the programs that are compiled within the block."""
    folder = _folder()
    if folder is not None and simulating:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    token = SHELF.set(None if folder is None else Shelf(folder))
    try:
        yield
    finally:
        SHELF.reset(token)


def heal(warning: str) -> bool:
    """Remove the entries that a warning from JAX is about. False if it is about something else.

    JAX compiles the program again after this warning, but never replaces a file. It names the
    function and not the entry, so that function's other shapes go too.
    """
    found, folder = _UNREADABLE.match(warning), jax.config.values["jax_compilation_cache_dir"]
    if not (found and folder):
        return False
    for path in Path(folder).glob(f"{glob.escape(found[1])}-*-cache"):
        with contextlib.suppress(OSError):
            path.unlink()
    return True
