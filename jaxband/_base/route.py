"""The interface of a route, which is one way of fitting, and of the result that it returns."""

import abc
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.fields import Part
from .._core.grid import inside
from .._core.numerics import Bounds, Scalar, epsilon, finite, namespace, rounding
from .._core.status import Status
from .._core.tree import Node, is_traced
from . import checks
from .box import Box
from .method import Method
from .noise import Noise, noise_traits
from .rows import Data, Points
from .space import Space, box_of
from .units import Units, locate, to_inner, to_outer
from .wording import Wording

if TYPE_CHECKING:
    from .._kernel.features.base import Features
    from .._kernel.sets.confidence_set import ConfidenceSet


class Request(NamedTuple):
    """The checked arguments of a fit, other than its rows."""

    space: Space
    noise: Noise
    method: Method
    confidence: float
    m: int | None = None
    key: Any = None
    capacity: int | None = None  # for a sequence

    @property
    def risk(self) -> Fraction:
        return checks.risk_of(self.confidence)

    def answered(self, risk: Fraction, m: int, data: Data, result: "Result") -> "Record":
        """The band, once a route has spent `risk` on `result`."""
        choices = self.space, self.noise, self.method
        return Record(*choices, float(1 - risk), m, jax.device_put(data), result)


class Record(NamedTuple):
    """The contents of a `Band`, without its methods."""

    space: Space
    noise: Noise
    method: Method
    confidence: float
    m: int
    data: Data
    result: "Result"
    sequence: Any = None  # the state from which `update` continues
    pointwise: "Pointwise | None" = None  # present if each answer holds only by itself

    @property
    def answers(self) -> "Answers":
        """What answers its questions."""
        return self.result if self.pointwise is None else self.pointwise.answers(self.result)

    @property
    def box(self) -> Box:
        """Where the band is shown. It must be concrete, and not a batch."""
        return self.result.extent(self.space)

    @property
    def detail(self) -> tuple[float, ...]:
        return self.result.detail(self.space)

    @property
    def breaks(self) -> Any:
        return self.result.breaks(self.space)

    @property
    def units(self) -> Units:
        return self.result.units(self.space).within(self.space, self.noise)

    @property
    def dtype(self) -> Any:
        """The precision of the fit."""
        return self.data.rows.y.dtype

    def rows(self) -> tuple[Any, Any, Any]:
        """The rows' x as numbers, their y and their weights, on the host in the user's units."""
        return self.result.rows(self.space, self.data)


class Stepping(NamedTuple):
    """How a sequential band takes in rows. Each function gets the band first.

    Attributes:
        admits: Which points, as numbers, lie in the domain.
        convert: From checked points and y to rows in inner units.
        absorb: The band with those rows, for which it has room.
    """

    admits: Callable[[Record, Any], Any]
    convert: Callable[[Record, Any, Any], Data]
    absorb: Callable[[Record, Data], Record]


class Route(NamedTuple):
    """One way from checked rows to a result.

    Attributes:
        takes: Whether it serves a request with so many rows. It must not look at y.
        solve: The fit. Code between stages must be NumPy, unless its values are traced.
        result: The kind of its result, among `parts`.
        parts: Its part of the saved format.
        convert: `(x, y, weights, space) → Data`, from checked rows.
        again: A band's own data under another request, unless `solve` can take them as they are.
        wording: How its bands are described, where the space and the noise model do not say.
        stepping: For a route of `sequential`, how its bands are updated.
        tests_signs: Whether under a noise model it uses only the signs of the residuals. Its band
            is then for a quantile of y, and of a weight it matters only whether that is 0.
    """

    takes: Callable[[Request, int], bool]
    solve: Callable[[Request, Data], Record]
    result: str
    parts: dict[str, Part]
    convert: Callable[[Any, Any, Any, Space], Data] = to_inner
    again: Callable[[Record, Request], Record] | None = None
    wording: Wording = Wording()
    stepping: Stepping | None = None
    tests_signs: Callable[[Noise], bool] = lambda noise: False

    def uses_weights(self, noise: Noise) -> bool:
        """Whether the sizes of the user's positive weights have any effect on the band."""
        traits = noise_traits(noise)
        return traits.uses_weights and not (traits.sets_weights or self.tests_signs(noise))

    def holds_the_median(self, noise: Noise) -> bool:
        """Whether it tests signs under a noise model that does not itself name a quantile."""
        return self.tests_signs(noise) and not noise_traits(noise).estimates_quantile


Answer = tuple[Bounds, Array]
"""Bounds, and whether they hold. They do not at a point outside the domain."""


class Cost(NamedTuple):
    """The memory and time that a query needs at each point."""

    width: int  # how many numbers it holds in memory
    work: int  # a rough count of its operations
    least: int = 512  # the points that a plain call is padded to
    boxes: int | None = None  # numbers that an integral holds; None if it makes its own blocks


class Level(NamedTuple):
    """The value (1 − share)·f(first) + share·f(second), repeated for each query."""

    first: Points
    second: Points
    share: Array  # (b,), from 0 to 1

    def mixed(self, first: Bounds, second: Bounds) -> Bounds:
        """Bounds on the weighted mean of two quantities, rounded outward."""
        lower, upper = (
            jnp.where(self.share < 1, (1 - self.share) * finite(a) + (a - finite(a)), 0)
            + jnp.where(self.share > 0, self.share * finite(b) + (b - finite(b)), 0)
            + side * rounding(a, b)
            for side, a, b in zip((-1, 1), first, second, strict=True)
        )
        return lower, upper


class Answers(Node, abc.ABC):
    """Bounds on a curve, in inner units.

    A question takes points (b, dimension) and the `error` by which rounding may have moved them.
    """

    status: Array

    @property
    @abc.abstractmethod
    def cost(self) -> Cost:
        """What a question costs at each point, from which the size of a batch is chosen."""

    def lean(self) -> "Answers":
        """A copy without the parts that this concrete result does not use, for faster queries."""
        return self

    @abc.abstractmethod
    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        """Bounds on the curve, and an estimate that has no guarantee."""

    @abc.abstractmethod
    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        """Bounds on f(first) − f(second)."""

    @abc.abstractmethod
    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        """Bounds on the slope along a unit coordinate."""

    @abc.abstractmethod
    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        """Bounds on the integral of origin + f over the boxes between two corners."""

    @abc.abstractmethod
    def span(self, error: Array, start: Points, end: Points) -> Answer:
        """Bounds on the curve over the boxes between two corners. It limits its own memory."""

    def at(self, t: Array) -> Points:
        """The points at these coordinates."""
        return Points(t)

    def relative_span(self, error: Array, start: Points, end: Points, level: Level) -> Answer:
        """Bounds on the curve less the level, between two points on one axis.

        It is for a result that can do better than subtract the level's bounds from a `span`.
        """
        unbounded = jnp.full(len(start.t), jnp.inf)
        return (-unbounded, unbounded), jnp.ones(len(start.t), bool)

    def is_finite_somewhere(self) -> Any:
        """Whether any of its bounds is finite. A space with known bounds always gives some."""
        return True

    @property
    def hold_together(self) -> bool:
        """Whether all answers hold on one event, so that several may be combined into one."""
        return True


class Pointwise(Node):
    """What a band holds in order to answer one planned question. Proof: docs/proofs/pointwise.md.

    This base class holds nothing, for a method whose simultaneous answers are the best it has.
    """

    def answers(self, result: "Result") -> Answers:
        """The answers that each hold by themselves, for the band with this result."""
        return result

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        """Refuse a file in which this does not suit the rest of the band."""


class Result(Answers):
    """A fitted band: its simultaneous answers, and how its points and rows are laid out."""

    @abc.abstractmethod
    def detail(self, space: Space) -> tuple[float, ...]:
        """About how many half-waves the curve can make along each axis."""

    def units(self, space: Space) -> Units:
        """The conversion from its inner values to the user's units."""
        return Units.of(space)

    def extent(self, space: Space) -> Box:
        """Where to show the band: its domain, or if there is none the range of its rows."""
        return box_of(space)

    def rows(self, space: Space, data: Data) -> tuple[Any, Any, Any]:
        """The rows' x as numbers, their y and their weights, on the host in the user's units."""
        return to_outer(data, space)

    def outside(self, error: Any, points: Points) -> Any:
        """Which concrete points lie outside the domain."""
        t = np.asarray(points.t)
        return ~inside(t, error) & ~np.isnan(t).any(axis=-1)

    def locate(self, space: Space, x: Any) -> tuple[Points, Any]:
        """The user's points as the questions take them, and their `error`."""
        return locate(space, x)

    @property
    def has_known_range(self) -> bool:
        """Whether its `extent` is concrete even without a domain, which under jit it may not be."""
        return not is_traced(self)

    @property
    def takes_updates(self) -> bool:
        """Whether a running regression can have given it."""
        return False

    def coordinates(self, space: Space) -> int:
        """How many coordinates a row of its data has."""
        return box_of(space).dimension

    def probes(self, data: Data) -> Points | None:
        """Where a summary measures the width, unless that is on a grid over the `extent`."""
        return None

    @abc.abstractmethod
    def extremum(self, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
        """Bounds on the maximum (sign 1) or minimum (−1), and the grid cells where it can lie."""

    @property
    def edges(self) -> tuple[Array, Array] | None:
        """An origin, and the edges from it of the cells of `extremum`, unless those are even."""
        return None

    def breaks(self, space: Space) -> Any:
        """The x, as numbers on the host, at which the band may jump or be at its narrowest."""
        return np.zeros(0)

    straight: ClassVar[bool] = False
    """Whether the band is straight between its breaks."""
    is_sum: ClassVar[bool] = False
    """Whether it is the whole of a sum of terms, so that its points are rows of a table."""

    def jumps(self, space: Space) -> Any:
        """The x, as numbers on the host, at which the model lets the curve itself jump."""
        return np.zeros(0)

    def components(self) -> "tuple[Record, ...]":
        """The bands that it is made of, if it is their difference."""
        return ()

    def curves(self, space: Space) -> tuple[Any, Any] | None:
        """x and the replicates' values there, on the host, if it was fitted to one set of those."""
        return None

    @abc.abstractmethod
    def check(self, record: Record, sizes: dict[str, int]) -> None:
        """Refuse a file whose entries are each valid, but inconsistent with each other."""

    @property
    def ellipsoid(self) -> "tuple[Features, ConfidenceSet] | None":
        """The features and their one confidence set, if there are such. `coverage` tests it."""
        return None

    @property
    def norm_bounds(self) -> Any:
        """The paper's radius, bound on the norm and anchors, if the route has them."""
        return None


def verdict(fault: Any, empty: Any, *parts: Any) -> Any:
    """The band's status: `fault` if the arguments gave one, or else what the fit found.

    `empty` says whether it is proven that no curve of the space fits. The `parts` must be finite.
    """
    xp = namespace(fault, empty, parts)
    numbers = xp.concatenate([xp.ravel(a).astype(float) for a in jax.tree.leaves(parts)])
    status = xp.where(xp.isfinite(numbers).all(), 0, int(Status.NUMERICAL_FAILURE))
    status = xp.where(empty, int(Status.CONTRADICTION), status)
    return xp.where(fault != 0, fault, status).astype(np.int32)


def present(result: Answers, answer: Answer, unit: Scalar, offset: Scalar = 0.0) -> Bounds:
    """offset + unit · bounds, rounded outward; infinite on a side where nothing is proven."""
    bounds, known = answer
    lower, upper = (offset + unit * bound for bound in bounds)
    known = known & (result.status == 0) & (bounds[0] <= bounds[1])
    lower -= 2 * epsilon() * (jnp.abs(offset) + jnp.abs(unit * bounds[0]))
    upper += 2 * epsilon() * (jnp.abs(offset) + jnp.abs(unit * bounds[1]))
    lower = jnp.where(known & jnp.isfinite(lower), lower, -jnp.inf)
    return lower, jnp.where(known & jnp.isfinite(upper), upper, jnp.inf)


def limited(result: Answers, units: Units, values: Array, known: Any) -> Array:
    """Values of the curve, cut to its known limits wherever there is a band."""
    if all(end is None for end in units.limits):
        return values
    return jnp.where(known & (result.status == 0), jnp.clip(values, *units.limits), values)


def present_values(result: Answers, answer: Answer, units: Units) -> Bounds:
    """`present` for bounds on the curve itself."""
    lower, upper = present(result, answer, units.scale, units.center)
    if any(end is not None for end in units.limits):
        low, high = units.limits
        # Bounds that lie wholly beyond a limit have failed, and must not shrink to a point on it.
        failed = (low is not None and upper < low) | (high is not None and lower > high)
        lower, upper = jnp.where(failed, -jnp.inf, lower), jnp.where(failed, jnp.inf, upper)
    return limited(result, units, lower, answer[1]), limited(result, units, upper, answer[1])
