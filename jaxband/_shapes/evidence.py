"""Explain a contradiction: which stretches of x refute the shape, and which bounds would do.

Proof: docs/proofs/shapes.md, section 5.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks, printing
from .._base.route import Record
from .._base.space import box_of, space_traits
from .._core.advice import advise
from .._core.numerics import working
from .._core.stages import stage
from .._core.tree import unchecked
from .constraints import Constraints, Pair
from .knot_bounds import bound_knots
from .statements import Sizes, Statements
from .upper_bounds import UpperBounds

_STEPS = 14  # cost


def _overlap(both_sides: tuple[UpperBounds, UpperBounds], constraints: Constraints) -> Array:
    """The most by which a lower bound exceeds the upper bound. Positive means a contradiction."""
    upper, below = bound_knots(both_sides, constraints)
    return -(upper.value + below.value).min()


@stage(Statements.work)
def _binding_stretches(
    statements: Statements, constraints: Constraints, critical: Array, *, sizes: Sizes
) -> Any:
    """The overlap, its sensitivity to each stretch's two bounds, and each stretch's ends in t."""
    both_sides = statements.upper_bounds(sizes, critical)
    cells, stretches = both_sides[0].cells, both_sides[0].stretches

    def overlap(probes: Array) -> Array:
        upper, below = (
            dataclasses.replace(c, probe=probe) for c, probe in zip(both_sides, probes, strict=True)
        )
        return _overlap((upper, below), constraints)

    value, sensitivities = jax.value_and_grad(overlap)(jnp.zeros((2, len(stretches.first))))
    rows = statements.rows
    last = (rows.t if rows.extents is None else rows.extents.last)[cells.edges[stretches.end] - 1]
    return value, -sensitivities, jnp.stack([cells.knots[stretches.first], last], axis=1)


def _widened(constraints: Constraints, name: str, ends: list[int], by: float) -> Constraints:
    pair = enumerate(getattr(constraints, name))
    moved = tuple(working(end + by * (2 * k - 1)) if k in ends else end for k, end in pair)
    return unchecked(constraints, **{name: moved})


def _least_allowed(
    name: str, constraints: Constraints, stated: Pair, refuted: Callable[[Constraints], bool]
) -> list[str]:
    """Advice on the tightest bound on the slope or curvature that the data do not refute.

    Each stated end is relaxed alone, and if neither is enough, both together.
    """
    ends = [k for k in (0, 1) if stated[k] is not None]
    if not ends:
        return []
    size, (low, high) = max(abs(float(stated[k])) for k in ends) or 1e-6, getattr(constraints, name)
    symmetric = len(ends) == 2 and low == -high
    for moved in [ends] if symmetric or len(ends) == 1 else [[1], [0], ends]:
        least, most = -16.0, 32.0
        if refuted(_widened(constraints, name, moved, size * 2**most)):
            continue
        for _ in range(_STEPS):
            middle = (least + most) / 2
            still = refuted(_widened(constraints, name, moved, size * 2**middle))
            least, most = (middle, most) if still else (least, middle)
        found = getattr(_widened(constraints, name, moved, size * 2**least), name)
        # `found` is still refuted, so it is rounded toward the stated bound.
        sides = (printing.UP, "less"), (printing.DOWN, "more")
        needs = [f"{printing.number(found[k], sides[k][0])} or {sides[k][1]}" for k in moved]
        wanted = f"{needs[1]} in size" if symmetric else " and ".join(needs)
        return [advise("least bound", name=name, wanted=wanted)]
    return []


def explain(record: Record, critical: Array) -> str:
    """Name the stretches of x whose statements cannot both hold under the shape."""
    with jax.enable_x64(record.dtype == np.float64):
        risk = 1 - checks.decimal(record.confidence)
        statements, constraints, sizes = Statements.of(
            record.space, record.noise, record.data, risk
        )
        _, sensitivities, ends = jax.device_get(
            _binding_stretches(statements, constraints, critical, sizes=sizes)
        )

        def refuted(widened: Constraints) -> bool:
            return bool(_binding_stretches(statements, widened, critical, sizes=sizes)[0] > 0)

        least = [
            text
            for name in ("slope", "curvature")
            for text in _least_allowed(
                name, constraints, getattr(record.space, name, None) or (None, None), refuted
            )
        ]
    x, _, weights = record.rows()
    x, box = np.sort(x[weights > 0]), box_of(record.space)
    t = box.axis.along(x) - float(record.data.origin)
    unit = f" {box.unit}" if box.unit else ""

    def where(sensitivity: np.ndarray) -> str:
        chosen = [k for k in np.argsort(-np.nan_to_num(sensitivity))[:2] if sensitivity[k] > 0.02]
        spans = sorted(tuple(x[np.abs(t - end).argmin()] for end in ends[k]) for k in chosen)
        if len(spans) == 2 and spans[1][0] <= spans[0][1]:
            spans = [(spans[0][0], max(end for _, end in spans))]
        shown = printing.intervals(spans, inward=False, kind=box.kind)
        return " and ".join(" to ".join(dict.fromkeys(span)) + unit for span in shown)

    low, high = map(where, sensitivities)
    seen = [f"too {word} at x = {place}" for word, place in (("high", high), ("low", low)) if place]
    assumption = space_traits(record.space).statement()
    return " ".join([advise("shape", assumption=assumption, found=", and ".join(seen)), *least])
