"""Convert between the user's units and inner ones: t in [−1, 1], and y in multiples of a scale.

The conversion records the rounding errors that docs/proofs/rounding.md allows for.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.grid import confine, inside
from .._core.numerics import AnyArray, epsilon, namespace, working, working_dtype
from .._core.status import Status
from .._core.tree import is_traced, on_host
from . import checks
from .axis import LINEAR, Axis
from .noise import Noise, noise_traits
from .rows import Data, Points, Rows
from .space import Space, space_traits


class Units(NamedTuple):
    """y = center + scale · (an inner value), and one unit of t is `half` along the axis.

    The coordinate t = 0 lies at `middle`.
    """

    center: Any
    scale: Any
    half: Any
    limits: tuple[Any, Any] = (None, None)  # known bounds on the curve, in the user's units
    axis: Axis = LINEAR
    middle: Any = None  # for an axis that is not linear

    @staticmethod
    def of(space: Space) -> "Units":
        traits = space_traits(on_host(space))
        units = Units(*map(working, (traits.center, traits.scale, (box := traits.box).half)))
        return units.on(box.axis, box.middle[0])

    def on(self, axis: Axis, middle: Any) -> "Units":
        return self if axis == LINEAR else self._replace(axis=axis, middle=working(middle))

    def within(self, space: Space, noise: Noise) -> "Units":
        return self._replace(limits=known_limits(space, noise))


def known_limits(space: Space, noise: Noise) -> tuple[Any, Any]:
    """The tighter of the space's and the noise model's limits on the curve's values."""
    traits = space_traits(space)
    natural = noise_traits(noise).limits if traits.is_outcome else (None, None)
    lows, highs = zip(traits.limits, natural, strict=True)
    return _tighter(lows, 1), _tighter(highs, -1)


def _tighter(ends: tuple[Any, ...], sign: int) -> Any:
    """The tighter of a stated limit, rounded outward, and a natural one. Either may be None."""
    stated, natural = ends
    if stated is None:
        return natural
    xp, cast = namespace(stated), working(stated)
    if xp is np:
        stated = np.asarray(stated, float)
        cast = np.where(
            sign * (cast - stated) > 0, np.nextafter(cast, working(-sign * np.inf)), cast
        )
    if natural is None:
        return cast
    return sign * xp.maximum(sign * cast, working(sign * natural))


def _row_weights(weights: AnyArray) -> tuple[Any, Any, Any]:
    """√(w/reference), √reference and whether the weights are valid.

    The reference is the upper quartile of the positive weights, so that ridge penalties are scaled
    to the noise of a typical informative row.
    """
    xp = namespace(weights)
    valid = xp.isfinite(weights) & (weights >= 0)
    present = valid & (weights > 0)
    ordered = xp.sort(xp.where(present, weights, 0))
    reference = ordered[len(ordered) - 1 - xp.maximum(present.sum() - 1, 0) // 4]
    reference = xp.where(present.any(), reference, 1)
    scaled = xp.where(present, xp.sqrt(xp.where(present, weights, reference) / reference), 0)
    return working(scaled), working(xp.sqrt(reference)), valid.all()


def locate(space: Space, points: AnyArray) -> tuple[Points, Any]:
    """Points in unit coordinates, and a bound on how far rounding may have moved them."""
    traits = space_traits(space)
    if traits.own_kernel is None:
        t, error = traits.box.locate(points)
        return Points(t, core=traits.axis.turns(points)), error
    t, error = traits.box.locate(points := on_host(points))
    return Points(t, traits.box.bracket(points, inside(t, error))), error


def to_inner(
    points: AnyArray,
    y: AnyArray,
    weights: AnyArray | None,
    space: Space,
    place: Callable[[Space, Any], tuple[Points, Any]] = locate,
) -> Data:
    """Convert checked rows. `place` is `locate`, or a route's own."""
    traits, (located, t_error) = space_traits(space), place(space, points)
    finite, within = namespace(located.t).isfinite(located.t), inside(located.t, t_error)
    located = located._replace(t=confine(located.t))
    return with_values(located, t_error, (finite, within), y, weights, traits.center, traits.scale)


def with_values(
    points: Points,
    t_error: AnyArray,
    checked: tuple[Any, Any],
    y: Any,
    weights: AnyArray | None,
    center: Any,
    scale: Any,
) -> Data:
    """`to_inner` for converted points. `checked` says which were finite, and in the domain."""
    xp, stored = namespace(y, center, scale), checks.storage_error(y.dtype)
    with np.errstate(all="ignore"):
        if is_traced((y, center)):
            y, center, stored = working(y), working(center), max(stored, epsilon() / 2)
            error = stored * abs(y) + epsilon() / 2 * abs(center)
            offsets = y - center
        else:
            # On the host the offset is taken in float64, so that a large center costs no digits.
            y = np.asarray(y, float)
            offsets, error = working(y - float(center)), working(stored * abs(y))
            if not np.isfinite(offsets).all():
                raise ValueError(
                    f"y − center overflows {working_dtype()}: rescale y, or use float64."
                )
        # Bad rows are replaced, so that a failed fit puts no NaN into a batch's gradient.
        finite = xp.isfinite(offsets)
        offsets, error = (xp.where(finite, part, 0) / working(scale) for part in (offsets, error))
    weight, reference, weighed = working(np.ones(len(y))), working(1.0), True
    if weights is not None:
        weight, reference, weighed = _row_weights(weights)
    valid = finite.all() & checked[0].all() & weighed
    within = (checked[1] | (weight == 0)).all()
    fault = first_fault((valid, Status.INVALID_DATA), (within, Status.OUTSIDE_DOMAIN))
    y_error = working(stored * (1 + abs(center) / namespace(scale).maximum(abs(scale), 1e-30)))
    return Data(Rows(points, offsets, error, weight), t_error, y_error, reference, fault)


def first_fault(*conditions: tuple[Any, Any]) -> Any:
    """The status of the first condition that does not hold; else `OK`."""
    xp, fault = namespace(conditions), np.int32(0)
    for holds, status in reversed(conditions):
        fault = xp.where(holds, fault, np.int32(status) if isinstance(status, Status) else status)
    return fault


def to_outer(data: Data, space: Space) -> tuple[Any, Any, Any]:
    """The rows' x as numbers, their y and their weights, on the host in the user's units."""
    (t, floats, core), y, _, weight = jax.tree.map(lambda leaf: np.asarray(leaf, float), data.rows)
    traits: Any = space_traits(space)
    box, turns = traits.box, 0.0
    if core is not None and box.axis.repeats:
        turns = core.sum(axis=(1, 2))
    elif core is not None:
        t = core.sum(axis=1) * 2 / traits.windows - 1
    x = box.restore(t) if floats is None else box.axis.back(floats[:, 0])
    x = x + turns * 2 * box.half[0]
    x = x.ravel() if traits.box.dimension == 1 else x
    y = y * float(traits.scale) + float(traits.center)
    return x, y, (weight * float(data.reference)) ** 2


def settings_fault(space: Space, noise: Noise, fault: Any) -> Any:
    """`fault` if there is one, and otherwise `INVALID_SETTING` if a traced parameter is invalid."""
    valid = space_traits(space).is_valid(), noise_traits(noise).is_valid()
    both = namespace(space, noise).logical_and(*valid)
    return first_fault((fault == 0, fault), (both, Status.INVALID_SETTING))
