"""Compare two groups whose runs come in pairs, by testing the differences within the pairs.

Proof: docs/proofs/replicates.md, "Pairs".
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.route import Record, Request
from .._base.units import first_fault
from .._core.advice import advise
from .._core.numerics import epsilon, namespace, working
from .._core.status import Status, warn
from .._core.tree import is_traced, on_host
from .bounds import Replicates
from .names import labels_of
from .result import replicate_test
from .route import solve
from .two_groups import on_one_grid, results_of

_MOST_NAMED = 8  # cost


def _listing(labels: list[Any]) -> str:
    more = f" and {len(labels) - _MOST_NAMED:,} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(map(str, labels[:_MOST_NAMED])) + more


def warn_of_shared_labels(first: Record, second: Record) -> None:
    """Warn if two groups that are about to be taken as independent have labels in common."""
    names = [each.names for each in results_of(first, second)]
    if not is_traced(names) and all(own is not None for own in names):
        one, other = (labels_of(own) or [] for own in names)  # type: ignore[arg-type]
        if shared := list(filter(set(other).__contains__, one)):
            warn(advise("same labels", labels=_listing(shared)))


def _partners(names: Any, others: Any) -> tuple[np.ndarray, np.ndarray]:
    """The places in each group of the runs that have a partner, pair after pair."""
    one, other = (None, None) if is_traced((names, others)) else map(labels_of, (names, others))
    if one is None and other is None:
        if len(names) != len(others):
            longer = "first" if len(names) > len(others) else "second"
            extra = list(range(*sorted([len(names), len(others)])))
            raise ValueError(
                f"The groups have {len(names)} and {len(others)} replicates. Matched by position, "
                f"the {longer}'s at index {_listing(extra)} have no partner. Fit both with ids, "
                "and compare them outside jit, or leave out those that have none."
            )
        return np.arange(len(names)), np.arange(len(names))
    if one is None or other is None:
        raise ValueError(
            "Only one of the two bands was fitted with ids, so their replicates cannot be matched. "
            "Fit both with ids, or both as tables with their rows in the same order."
        )
    shared, places, partners = np.intersect1d(one, other, return_indices=True)
    if not len(shared):
        raise ValueError(
            f"No replicate has a partner: the first group has {_listing(one)}, and the second "
            f"{_listing(other)}. Give the two of a pair the same label."
        )
    alone = [
        f"{_listing(np.delete(labels, used).tolist())} of the {group} group"
        for labels, used, group in ((one, places, "first"), (other, partners, "second"))
        if len(used) < len(labels)
    ]
    if alone:
        warn(f"These replicates have no partner, and were left out: {'; '.join(alone)}.")
    order = np.argsort(places)
    return places[order], partners[order]


def solve_paired(joint: Request, first: Record, second: Record) -> Record:
    """A band for the centre of the differences, under the two bands' common noise model."""
    tests = replicate_test(first.noise), replicate_test(second.noise)
    if type(tests[0]) is not type(tests[1]) or tests[0].level != tests[1].level:
        raise ValueError(
            "The noise model of a paired comparison is about the differences within pairs, so both "
            f"bands must have the same one. They have {first.noise} and {second.noise}."
        )
    names, others = (each.names for each in results_of(first, second))
    assert names is not None
    assert others is not None
    places, partners = _partners(names, others)
    data, shown = on_one_grid(first, second, relabels=False)
    one, other = on_host(data.groups)
    parts = one.offsets[places], other.offsets[partners], one.reference, other.reference
    xp = namespace(parts)
    # Each value was rounded relative to its own size, which may be far above that of a difference.
    # The rounding of the difference itself is allowed for by the test.
    common = xp.nan_to_num(xp.minimum(abs(parts[0]), abs(parts[1])), posinf=0)
    error = 4 * epsilon() * (common.max() + xp.minimum(abs(parts[2]), abs(parts[3])).max())
    error = jax.lax.stop_gradient(error) if is_traced(error) else error
    fault = data.fault
    if is_traced((names, others)):
        same = jnp.array_equal(names, others)
        fault = first_fault((fault == 0, fault), (same, Status.INVALID_DATA))
    differences = Replicates(parts[2] - parts[3], parts[0] - parts[1])
    data = data._replace(groups=(differences,), names=names[places], paired=True, fault=fault)
    return solve(joint, data._replace(y_error=working(data.y_error + error)), shown)
