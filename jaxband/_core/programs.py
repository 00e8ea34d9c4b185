"""The compiled programs that jaxband keeps, the least recently used going first.

Each program holds memory maps. Linux allows a process 65,530, and past that XLA crashes. JAX keeps
a program for as long as its Python function lives, so each program here has a function of its own.
Dropping that frees the program, and touches nothing of the user's.
"""

import collections
import contextlib
import dataclasses
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

MOST_MAPS = 18_000  # cost
_LEAST_MAPS, _USUAL_MAPS = 100, 300  # cost
"""What a program counts for at least, and where maps cannot be counted."""


@dataclasses.dataclass
class Kept:
    """A jitted function for one set of shapes."""

    jitted: Any
    maps: int = 0
    calls: int = 0
    _thread: threading.Thread | None = None
    _better: Any = None

    def improve(self, lowered: Any, options: dict[str, Any]) -> None:
        """Compile it again under these options, while the caller goes on."""

        def run() -> None:
            with contextlib.suppress(RuntimeError):  # The program that it has will then do.
                self._better = lowered.compile(options)

        self.maps *= 2
        thread = threading.Thread(target=run, name="jaxband compiler")
        with contextlib.suppress(RuntimeError):
            thread.start()
            self._thread = thread

    def improved(self) -> Any:
        """That program, once it is ready; or None."""
        if self._thread is not None:
            self._thread.join()
        return self._better


_KEPT: collections.OrderedDict[Hashable, Kept] = collections.OrderedDict()
_LOCK = threading.Lock()


def count_maps() -> int | None:
    """The memory maps of this process; None where the system does not list them."""
    try:
        with open("/proc/self/maps", "rb") as maps:
            return maps.read().count(b"\n")
    except OSError:
        return None


def find(key: Hashable) -> Kept | None:
    """The function under this key, which is then the last to go."""
    with _LOCK:
        kept = _KEPT.get(key)
        if kept is not None:
            _KEPT.move_to_end(key)
            kept.calls += 1
        return kept


@contextlib.contextmanager
def keeping(key: Hashable, make: Callable[[], Any]) -> Iterator[Any]:
    """The jitted function under this key, or a new one. The block is to compile it."""
    if (kept := find(key)) is not None:
        yield kept.jitted
        return
    before, kept = count_maps(), Kept(make(), calls=1)
    yield kept.jitted
    kept.maps = _USUAL_MAPS if before is None else max(_LEAST_MAPS, (count_maps() or 0) - before)
    with _LOCK:
        _KEPT[key] = kept
        while len(_KEPT) > 1 and sum(each.maps for each in _KEPT.values()) > MOST_MAPS:
            _KEPT.popitem(last=False)[1].jitted.clear_cache()
