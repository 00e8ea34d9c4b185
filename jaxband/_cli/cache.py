"""Keep compiled programs between runs of the command."""

import contextlib
import glob
import os
import re
from pathlib import Path

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


def enable() -> None:
    """Turn JAX's persistent cache on, for every program."""
    import jax

    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxband"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # With nowhere to cache, the command is only slower.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def heal(warning: str) -> bool:
    """Remove the entries that a warning from JAX is about. False if it is about something else.

    JAX compiles the program again after this warning, but never replaces a file. It names the
    function and not the entry, so that function's other shapes go too.
    """
    import jax

    found, folder = _UNREADABLE.match(warning), jax.config.values["jax_compilation_cache_dir"]
    if not (found and folder):
        return False
    for path in Path(folder).glob(f"{glob.escape(found[1])}-*-cache"):
        with contextlib.suppress(OSError):
            path.unlink()
    return True
