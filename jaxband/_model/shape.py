"""Curves of which only a shape is known: a direction, a peak, or bounds on slope and curvature.

Proof: docs/proofs/shapes.md.
"""

from collections.abc import Sequence
from typing import Any

import jax
from jax import Array

from .._base import checks, saved
from .._base.box import check_domain
from .._base.choice import Choice, fixed, marker
from .._base.flag import Flag
from .._base.space import (
    OnOneAxis,
    Space,
    UnitCurve,
    in_words,
    pair_field,
    scale_field,
)
from .._core.fields import listed, of_type, optional
from .._core.numerics import namespace, working
from .._core.tree import is_traced, unchecked
from .._shapes.constraints import Constraints
from .._shapes.traits import Shaped
from . import random_curves

SHAPES = ("increasing", "decreasing", "convex", "concave", "peaked")
_PHRASES = ("never falls", "never rises", "is convex", "is concave", "has one peak")


class Shape(Space, eq=True):
    """Curves on one axis of which only a shape is known. It needs no amplitude and no domain.

    All the arguments combine. The curve may have any trend, and may jump where its shape allows.
    The band holds at each x as far as the shape does, and one of its sides may be infinite.
    `Shape()` assumes nothing, and bounds the curve where x repeats.

    Args:
        *shapes: Any of `"increasing"`, `"decreasing"`, `"convex"`, `"concave"` and `"peaked"`: it
            rises to one maximum, which may be at an end, and then falls. Flat parts are allowed.
        slope: A bound on |f′|, or `(low, high)` with None for no bound. In units of y for each unit
            of x, which for dates is a second.
        curvature: Likewise, for f″.
        values: `(low, high)`, known limits of the curve itself.
        domain: `(start, end)`, if the band is to hold only there. Extremes are then those on it.
        scale: As for `BandLimited`. A curve can be convex in log x and not in x.

    Example:
        >>> step = (x > 0.5) + np.random.default_rng(0).laplace(0, 0.1, 200)
        >>> lower, upper = jb.fit(x, step, jb.Shape("increasing"))([0.3, 0.7])
        >>> bool(upper[0] < 0.2 < 0.8 < lower[1])
        True
    """

    shapes: tuple[str, ...] = fixed(
        listed(of_type(str), empty=True),
        default=(),
        flag=Flag(
            "--shape",
            "any of increasing, decreasing, convex, concave, peaked, joined by commas; "
            "'any' assumes nothing",
            "WORDS",
            "shape",
            "words",
            selects=True,
            choices=("increasing", "decreasing", "convex", "concave", "peaked", "any"),
        ),
    )
    slope: Any = pair_field(
        Flag(
            "--slope",
            "a bound on its size, or LOW HIGH; 'none' for no bound",
            "BOUND",
            "shape",
            "bound",
            selects=True,
        )
    )
    curvature: Any = pair_field(
        Flag(
            "--curvature",
            "likewise, for the second derivative",
            "BOUND",
            "shape",
            "bound",
            selects=True,
        )
    )
    values: Any = pair_field()
    domain: tuple[Any, ...] | None = fixed(
        optional(saved.read_domain), default=None, write=saved.write_domain
    )
    scale: Any = scale_field()
    # A domain of the same kind as x: numbers, a unit, dates or durations.
    _axis: tuple[Any, ...] = marker(saved.read_domain, write=saved.write_domain)

    def __init__(
        self,
        *shapes: str,
        slope: Any = None,
        curvature: Any = None,
        values: Any = None,
        domain: Any = None,
        scale: Any = "linear",
        **named: Any,
    ) -> None:
        # `dataclasses.replace` and the saved format pass the shapes by name.
        shapes = (*shapes, *named.pop("shapes", ()))
        for name in named:
            raise TypeError(f"Shape() got an unexpected keyword argument {name!r}")
        for shape in shapes:
            if not isinstance(shape, str) or shape not in SHAPES:
                raise ValueError(f"A shape must be one of {', '.join(SHAPES)}; got {shape!r}.")
        self._set(
            shapes=tuple(shape for shape in SHAPES if shape in shapes),
            slope=checks.pair("slope", slope),
            curvature=checks.pair("curvature", curvature),
            values=values,
            scale=scale,
            _estimated=False,
            domain=None if domain is None else check_domain(domain, 1),
            _axis=(0.0, 1.0) if isinstance(scale, str) and scale == "linear" else (1.0, 10.0),
        )
        self._check_axis()
        if not is_traced(self) and not self._traits().is_valid():
            raise ValueError(
                f"No curve is {' and '.join(self.shapes)} within those bounds: drop one."
            )

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [Shape("increasing"), Shape("convex", domain=(0.0, 1.0)), Shape(slope=2.0)]

    @classmethod
    def _from_flags(cls, given: dict[str, Any]) -> Choice:
        shapes = [word for word in given.get("shapes", ()) if word != "any"]
        return super()._from_flags(given | {"shapes": shapes})

    def _traits(self) -> "ShapeTraits":
        return ShapeTraits(self)


class ShapeTraits(OnOneAxis, Shaped):
    """The traits of a `Shape`, whose inner units are the user's own."""

    center, scale = 0.0, 1.0
    states_limits = True

    def _pair(self, name: str, rising: str, falling: str) -> tuple[Any, Any]:
        low, high = getattr(self.space, name) or (None, None)
        xp, shapes = namespace(low, high), self.space.shapes
        if rising in shapes:
            low = 0.0 if low is None else xp.maximum(low, 0.0)
        if falling in shapes:
            high = 0.0 if high is None else xp.minimum(high, 0.0)
        return low, high

    def _pairs(self) -> list[tuple[Any, Any]]:
        words = ("slope", "increasing", "decreasing"), ("curvature", "convex", "concave")
        return [*(self._pair(*names) for names in words), self.space.values or (None, None)]

    def constraints(self) -> Constraints:
        slope, curvature, values = jax.tree.map(working, self._pairs())
        low, high = self.space.slope or (None, None)
        shapes = self.space.shapes
        monotone = "increasing" in shapes and low is None, "decreasing" in shapes and high is None
        return Constraints(slope, curvature, values, "peaked" in shapes, monotone)

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        return random_curves.shaped(self.constraints(), float(self.box.half[0]), key, boundary)

    def within(self, limits: tuple[Any, Any]) -> Space:
        ends = self.constraints().within(limits).values
        return unchecked(self.space, values=jax.tree.map(float, ends))

    def is_valid(self) -> Any:
        xp, pairs = namespace(self.space), self._pairs()
        holds = [low <= high for low, high in pairs if low is not None and high is not None]
        return xp.all(xp.array([*holds, *map(xp.isfinite, jax.tree.leaves(pairs))], bool))

    def assumption(self) -> str:
        per = "second" if self.box.timed else self.axis.unit
        parts = [
            phrase
            for shape, phrase in zip(SHAPES, _PHRASES, strict=True)
            if shape in self.space.shapes
        ]
        names = {
            "slope": f"has a slope of {{}} per {per}",
            "curvature": "has a curvature of {}",
            "values": "has values of {}",
        }
        for name, phrase in names.items():
            if bounds := in_words(*getattr(self.space, name) or (None, None)):
                parts.append(phrase.format(bounds))
        return (
            " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
            or "is any curve at all"
        )
