"""Batches of bands, whose every array has leading axes: those of `vmap`, or of several outputs."""

import collections
import operator
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from .._base.route import Record
from .._core.status import Status
from .._core.tree import is_traced, on_host
from .summary import chance, is_estimated, summarize

_T = TypeVar("_T")
_MOST_LISTED = 8


def checked_index(index: Any, length: int) -> Any:
    """An index along the first axis of a batch. JAX would clip one that is out of range."""
    if isinstance(index, slice) or is_traced(index):
        return index
    try:
        places = np.asarray(index if np.ndim(index) else operator.index(index))
        if isinstance(index, tuple) or places.dtype.kind not in "iub":
            raise TypeError
    except TypeError:
        raise TypeError(
            f"A batch of bands takes a number, a slice or an array of numbers; got {index!r}."
        ) from None
    try:
        chosen = np.arange(length)[places]
    except IndexError:
        raise IndexError(f"Index {index} is out of range for a batch of {length} bands.") from None
    return chosen if chosen.ndim else int(chosen)


def taken(tree: _T, index: Any) -> _T:
    """Some members of a batch. Concrete arrays are cut on the host, which compiles nothing."""
    if is_traced((tree, index)):
        return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[index], tree)
    return jax.tree.map(lambda leaf: np.array(leaf[index]), on_host(tree))


def with_plain_numbers(choices: _T) -> _T:
    """The space and the noise model of one member, with their numbers as a user writes them."""

    def plain(leaf: Any) -> Any:
        if is_traced(leaf) or np.ndim(leaf):
            return leaf
        return float(str(leaf)) if leaf.dtype.kind == "f" else leaf.item()

    return jax.tree.map(plain, choices)


def summarize_batch(
    status: np.ndarray,
    together: float | None,
    member: Callable[[tuple[int, ...]], tuple[Record, np.ndarray]],
) -> str:
    """The text of a batch's summary.

    Args:
        status: Each member's code.
        together: The confidence at which several outputs hold together, if they do.
        member: Gives the record and the widths of the member at an index.
    """
    indices, count = list(np.ndindex(status.shape)), f"{status.size:,}"
    if not indices:
        return "An empty batch of bands."
    first = next((index for index in indices if status[index] == Status.OK), indices[0])
    example = member(first)
    if is_estimated(example[0]):
        lines = [f"A batch of {count} bands. They are guesses, and claim no probability."]
    elif together is None:
        lines = [f"A batch of {count} bands. Each holds by itself, and their risks add."]
    else:
        lines = [
            f"A batch of {count} bands. {chance(together)}, all outputs of a fit hold together."
        ]
    for index in indices[:_MOST_LISTED]:
        found = f"no band ({Status(int(status[index])).name})"
        if status[index] == Status.OK:
            widths = member(index)[1]
            widths = widths[np.isfinite(widths)] if np.isfinite(widths).any() else widths
            found = f"median width {np.median(widths):.3g}, largest {widths.max():.3g}"
        lines.append(f"- {_name(index)}: {found}.")
    if len(indices) > _MOST_LISTED:
        codes = collections.Counter(Status(code).name for code in status.ravel())
        shares = ", ".join(f"{number:,} {name}" for name, number in codes.most_common())
        lines.append(
            f"- and {len(indices) - _MOST_LISTED:,} more. The statuses of all are: {shares}."
        )
    wrap = textwrap.TextWrapper(100, subsequent_indent="  ")
    return "\n".join([*map(wrap.fill, lines), f"For {_name(first)}:", summarize(*example)])


def _name(index: tuple[int, ...]) -> str:
    return "band" + "".join(f"[{k}]" for k in index)
