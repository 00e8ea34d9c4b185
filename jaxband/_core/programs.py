"""A least-recently-used cache of compiled programs, limited by their memory maps.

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
"""The least that a program is charged, and its charge where the system does not list maps."""


@dataclasses.dataclass
class Kept:
    """A jitted function for one set of shapes."""

    jitted: Any
    maps: int = 0
    calls: int = 0


_KEPT: collections.OrderedDict[Hashable, Kept] = collections.OrderedDict()
_LOCK = threading.Lock()


def count_maps() -> int | None:
    """The memory maps of this process; None where the system does not list them."""
    try:
        with open("/proc/self/maps", "rb") as maps:
            return maps.read().count(b"\n")
    except OSError:
        return None


def calls(key: Hashable) -> int:
    """How often the function under this key has been used; 0 if it is not in the cache."""
    kept = _KEPT.get(key)
    return 0 if kept is None else kept.calls


@contextlib.contextmanager
def keeping(key: Hashable, make: Callable[[], Any]) -> Iterator[Any]:
    """Yield the jitted function under this key, or a new one from `make`.

    The `with` block must compile a new function, so that its memory maps can be counted.
    """
    with _LOCK:
        if (kept := _KEPT.get(key)) is not None:
            _KEPT.move_to_end(key)
            kept.calls += 1
    if kept is not None:
        yield kept.jitted
        return
    before, kept = count_maps(), Kept(make(), calls=1)
    yield kept.jitted
    kept.maps = _USUAL_MAPS if before is None else max(_LEAST_MAPS, (count_maps() or 0) - before)
    with _LOCK:
        _KEPT[key] = kept
        while len(_KEPT) > 1 and sum(each.maps for each in _KEPT.values()) > MOST_MAPS:
            _KEPT.popitem(last=False)[1].jitted.clear_cache()
