"""Polynomials and natural cubic splines with known jumps, as tables of polynomial pieces.

A point's coordinate t is its position along the axis, less an origin near the data. The tables are
built in float64 unless x is traced. Proof: docs/proofs/linear.md, "The model".
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._base.axis import LINEAR
from .._base.positions import as_floats, origin_of, positions, storage_error
from .._base.rows import Points
from .._base.space import Space, box_of, space_traits
from .._core.grid import LEAST_CELLS
from .._core.linalg import cholesky
from .._core.numerics import AnyArray, Scalar, epsilon, finite, namespace, working
from .._core.tree import Node, is_traced, on_host, static
from .basis import Basis, Functional, stored_error
from .traits import PiecewiseSpace

_NODES_PER_FUNCTION = 3  # width
"""A term's targets lie on two grids of about this density: one even, and one at quantiles."""


class Pieces(Node):
    """Functions that are polynomials in u = (t − anchor)/width between consecutive edges."""

    edges: Array  # (pieces − 1,), ascending. A piece includes its first edge.
    anchors: Array  # (pieces,)
    widths: Array  # (pieces,)
    coefficients: Array  # (pieces, powers, functions)

    def piece_of(self, t: Array) -> Array:
        return jnp.sum(t[:, None] >= self.edges, axis=1, dtype=jnp.int32)

    def _sizes(self, piece: Array, u: Array, order: int) -> Array:
        """A bound on each function's derivative of this order in u, from 0 out to u."""
        powers = np.arange(self.coefficients.shape[1])
        factors = np.prod(powers[:, None] - np.arange(order), axis=1)
        sizes = jnp.sum(jnp.abs(self.coefficients) * working(factors)[:, None], axis=1)
        # A natural spline is straight beyond its knots, where u is large.
        used = jnp.where((self.coefficients != 0).any(axis=2), powers, 0).max(axis=1)
        growth = jnp.maximum(jnp.abs(u), 1)
        grown = jnp.ones_like(u)
        for power in powers[order + 1 :]:
            grown = jnp.where(used[piece] >= power, grown * growth, grown)
        return sizes[piece] * grown[:, None]

    def evaluate(
        self, t: Array, moved: Array, order: int = 0, piece: Array | None = None
    ) -> tuple[Array, Array]:
        """The functions, or their first derivatives, and their errors if t is off by `moved`."""
        piece = self.piece_of(t) if piece is None else piece
        width = self.widths[piece]
        u = (t - self.anchors[piece]) / width
        phi = jnp.zeros((len(t), self.coefficients.shape[2]))
        for power in reversed(range(order, self.coefficients.shape[1])):
            phi = phi * u[:, None] + power**order * self.coefficients[:, power][piece]
        shift = (moved + 2 * epsilon() * jnp.abs(self.anchors[piece])) / width
        reach = jnp.abs(u) + shift
        error = 8 * epsilon() * self._sizes(piece, reach, order)
        error += shift[:, None] * self._sizes(piece, reach, order + 1)
        return phi / width[:, None] ** order, error / width[:, None] ** order

    def _parts(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Ordered intervals cut at the edges, shape (intervals, pieces)."""
        edges = jnp.pad(self.edges, 1, constant_values=(-jnp.inf, jnp.inf))
        cuts = jnp.minimum(jnp.maximum(edges, start[:, None]), end[:, None])
        return cuts[:, :-1], cuts[:, 1:]

    def _touched(self, start: Array, end: Array) -> Array:
        pieces = jnp.arange(len(self.anchors))
        return (self.piece_of(start)[:, None] <= pieces) & (pieces <= self.piece_of(end)[:, None])

    def integrate(self, start: Array, end: Array, moved: Array) -> tuple[Array, Array]:
        """The integrals over ordered intervals and their errors, by Gauss-Legendre quadrature."""
        nodes, weights = np.polynomial.legendre.leggauss((self.coefficients.shape[1] + 1) // 2)
        low, high = self._parts(start, end)
        t = low[..., None] + (high - low)[..., None] * working((1 + nodes) / 2)
        piece = jnp.broadcast_to(jnp.arange(t.shape[1], dtype=jnp.int32)[:, None], t.shape)
        shifts = jnp.broadcast_to(moved[:, None, None], t.shape).ravel()
        phi, error = self.evaluate(t.ravel(), shifts, piece=piece.ravel())
        phi, error = (part.reshape(*t.shape, -1) for part in (phi, error))
        weights = (high - low)[..., None] * working(weights / 2)
        # Each end of a part may have moved, which adds or drops a sliver of the function.
        touched = self._touched(start - moved, end + moved)
        slivers = jnp.where(touched[..., None], self._largest(low, high, 0), 0).sum(axis=1)
        total, error = (jnp.einsum("ipg,ipgf->if", weights, part) for part in (phi, error))
        return total, 2 * error + 4 * moved[:, None] * slivers

    def _largest(self, low: Array, high: Array, order: int) -> Array:
        u = jnp.maximum(jnp.abs(low - self.anchors), jnp.abs(high - self.anchors)) / self.widths
        piece = jnp.broadcast_to(jnp.arange(u.shape[1], dtype=jnp.int32), u.shape)
        return self._sizes(piece.ravel(), u.ravel(), order).reshape(*u.shape, -1)

    def deviation(self, start: Array, end: Array) -> Array:
        """How far each function can be from its chord: h²/8 times its largest curvature."""
        steps = (end - start)[:, None] / self.widths
        each = self._largest(*self._parts(start, end), 2) * steps[..., None] ** 2 / 8
        return jnp.where(self._touched(start, end)[..., None], each, 0).max(axis=1)


class Piecewise(Basis):
    """The functions of a few tables, side by side."""

    tables: tuple[Pieces, ...]
    origin: Array
    ends: Array  # (2,): of the domain, or else of the rows
    ends_rest: Array  # what rounding took from the ends
    jumps: Array  # the coordinates of the breaks
    nodes: Array  # where the targets are
    confined: bool = static()  # whether the band holds only between the `ends`
    straight: bool = static()  # whether the term is a line between its breaks

    @property
    def size(self) -> int:
        return sum(table.coefficients.shape[-1] for table in self.tables)

    @property
    def dimension(self) -> int:
        return 1

    def locate(self, space: Space, x: AnyArray) -> tuple[Points, Any]:
        traits = space_traits(space)
        assert isinstance(traits, PiecewiseSpace)
        axis, (origin, ends, jumps) = traits.axis, on_host((self.origin, self.ends, self.jumps))
        t, reach = positions(axis.along(as_floats(x)), origin).t, abs(ends).max()
        xp, error = namespace(t, origin), stored_error(x, abs(origin)[None], t)
        if axis != LINEAR:
            size: Any = abs(origin) + reach
            error = working(axis.lost(x, size) + 0 * error)
        # Dates are cut to the microsecond.
        error = working(error + 1e-6 * traits.box.dated)
        coarse = storage_error(x, axis, origin, reach, reach)
        for jump, at in zip(jumps, traits.breaks, strict=True):
            # Rounding must not move a point across a break, and x itself decides its side.
            t = xp.where(_reaches(x, at), xp.where(t < jump, jump, t), _before(t, jump, reach))
            if coarse is not None:  # An x that was stored too coarsely has no known side.
                t = xp.where(abs(t - jump) < 2 * coarse, np.nan, t)
        return Points(working(t)), error

    def restore(self, space: Space, points: Points) -> np.ndarray:
        position = float(self.origin) + np.asarray(points.t, float)
        x: np.ndarray = box_of(space).axis.back(position)
        return x

    def range_of_rows(self, space: Space) -> list[float]:
        """The x of the `ends`, on the host."""
        ends = np.asarray(self.ends, float) + np.asarray(self.ends_rest, float)
        found: list[float] = self.restore(space, Points(ends)).tolist()
        return found

    @property
    def is_linear(self) -> bool:
        return self.straight

    @property
    def used(self) -> Any:
        xp = namespace(self.tables)
        return working(
            xp.concatenate([(t.coefficients != 0).any(axis=(0, 1)) for t in self.tables])
        )

    def _moved(self, t: Array, error: Array) -> Array:
        return error[0] + 4 * epsilon() * (
            jnp.abs(t) + jnp.abs(self.ends).max() * (len(self.jumps) > 0)
        )

    def known(self, points: Points, error: Array) -> Array:
        t, xp = points.t[..., 0], namespace(points, self)
        if not self.confined:
            return xp.isfinite(t)
        margin = error[0] + 4 * epsilon() * abs(self.ends).max()
        return (self.ends[0] - margin <= t) & (t <= self.ends[1] + margin)

    def _evaluate(self, points: Points, error: Array, order: int) -> list[Array]:
        t = finite(points.t[:, 0])
        parts = [table.evaluate(t, self._moved(t, error), order) for table in self.tables]
        return [jnp.concatenate(each, axis=1) for each in zip(*parts, strict=True)]

    def values(self, points: Points, error: Array) -> Functional:
        phi, error = self._evaluate(points, error, 0)
        return self._with_misfit(phi, error)

    def targets(self) -> Array:
        values = self.values(Points(self.nodes[:, None]), jnp.zeros(1)).phi
        if not self.straight:
            return values
        within = jnp.append(self.jumps, _before(self.ends[0], self.jumps.min(initial=np.inf), 1.0))
        slopes = self._evaluate(Points(within[:, None]), jnp.zeros(1), 1)[0]
        return jnp.concatenate([values, slopes * jnp.diff(self.ends)])

    @property
    def target_counts(self) -> tuple[int, int]:
        return self.nodes.shape[-1], self.jumps.shape[-1] + 1 if self.straight else 0

    def slopes(self, points: Points, error: Array, axis: int) -> Functional:
        phi, rounding = self._evaluate(points, error, 1)
        found = self._with_misfit(phi, rounding, np.inf)
        at_a_jump = (points.t == self.jumps).any(axis=1)
        return found._replace(remainder=jnp.where(at_a_jump, jnp.inf, found.remainder))

    def areas(self, start: Points, end: Points, error: Array) -> Functional:
        first, second = finite(start.t[:, 0]), finite(end.t[:, 0])
        low, high = jnp.where(
            first <= second, jnp.stack([first, second]), jnp.stack([second, first])
        )
        moved = self._moved(jnp.abs(low) + jnp.abs(high), error)
        parts = [table.integrate(low, high, moved) for table in self.tables]
        phi, error = (jnp.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        phi = jnp.where(first <= second, 1, -1)[:, None] * phi
        return self._with_misfit(phi, error, high - low + 2 * moved)

    def pieces(self, start: Points, end: Points) -> list[tuple[Points, Points, Any]]:
        low, high = jnp.minimum(start.t, end.t), jnp.maximum(start.t, end.t)
        firsts = [-jnp.inf, *self.jumps]
        found = []
        for first, after in zip(firsts, [*self.jumps, jnp.inf], strict=True):
            reach = jnp.abs(self.ends).max()
            corners = jnp.maximum(low, first), jnp.maximum(_before(high, after, reach), first)
            exists = (low < after) & (high >= first)
            found.append((Points(corners[0]), Points(corners[1]), exists[:, 0]))
        return found

    def deviation(self, start: Points, end: Points, error: Array) -> Functional:
        low, high = finite(start.t[:, 0]), finite(end.t[:, 0])
        low, high = jnp.minimum(low, high), jnp.maximum(low, high)
        sizes = jnp.concatenate([table.deviation(low, high) for table in self.tables], axis=1)
        return Functional(jnp.zeros_like(sizes), sizes * (1 + 8 * epsilon()), jnp.zeros(len(low)))

    def cells(self, question: str) -> tuple[Array, tuple[int, ...]]:
        return jnp.linspace(self.ends[0], self.ends[1], LEAST_CELLS[1] + 1)[:, None], (
            LEAST_CELLS[1],
        )


def _reaches(x: AnyArray, at: float) -> Any:
    """Whether x is at or past a break, when both are written in x's own type."""
    if x.dtype.kind not in "iub":
        return x >= np.asarray(at).astype(x.dtype)
    if not is_traced(x):
        return x >= at
    limits = np.iinfo(np.int32 if x.dtype.kind == "b" else x.dtype)
    first = np.asarray(np.clip(np.ceil(at), limits.min, limits.max)).astype(limits.dtype)
    return (x >= first) & (at <= limits.max)


def _before(t: Any, jump: Any, reach: Any) -> Any:
    """t, or a coordinate just before the jump if t is not."""
    xp = namespace(t, jump, reach)
    size = xp.where(xp.isfinite(jump), abs(jump), 0)
    return xp.where(t >= jump, jump - 2 * epsilon() * xp.maximum(size, reach), t)


class Sites:
    """The positions of the rows along one axis, from which knots and targets are placed."""

    def __init__(self, space: Space, x: AnyArray, present: AnyArray, moved: bool) -> None:
        traits = space_traits(space)
        assert isinstance(traits, PiecewiseSpace)
        self.traits, self.xp = traits, namespace(x, present)
        along = traits.axis.along(as_floats(x[:, 0]))
        present = present & self.xp.isfinite(along)
        self.origin = origin_of(along, present) if moved else working(0.0)
        if self.xp is np:
            t = along - np.asarray(self.origin, float)
        else:
            t = positions(along[:, None], self.origin).t[:, 0]
        self._count = present.sum()
        self._sorted = self.xp.sort(self.xp.where(present, t, np.inf))
        self.jumps = self.place(traits.breaks)
        box = traits.box
        self.ends = (
            self.place(box.lower + box.upper) if traits.has_domain else self.quantiles([0, 1])
        )

    def place(self, x: tuple[float, ...]) -> Any:
        """The coordinates of some x that the user has stated."""
        along = self.traits.axis.along(np.array(x, float))
        if self.xp is np:
            return along - np.asarray(self.origin, float)
        return positions(along[:, None], self.origin).t[:, 0]

    def quantiles(self, shares: Any) -> Any:
        """As `numpy.quantile` gives them by default."""
        xp, last = self.xp, self.xp.maximum(self._count - 1, 0)
        rank = np.asarray(shares, float) * last
        below = xp.floor(rank).astype(np.int32)
        low, high = self._sorted[below], self._sorted[xp.minimum(below + 1, last)]
        low, high = (xp.where(xp.isfinite(part), part, 0) for part in (low, high))
        return low + (rank - below) * (high - low)

    def basis(
        self, tables: list[Pieces], misfit: Scalar | None, radius: Scalar | None, straight: bool
    ) -> Piecewise:
        """The basis of these tables, with its targets on two grids and on both sides of a break."""
        xp, size = self.xp, sum(table.coefficients.shape[-1] for table in tables)
        shares = np.linspace(0, 1, _NODES_PER_FUNCTION * size + 3)
        even = self.ends[0] + shares * (self.ends[1] - self.ends[0])
        ends, jumps = working(self.ends), working(self.jumps)
        sides = [jumps, _before(jumps, jumps, abs(ends).max())]
        nodes = xp.concatenate([working(even), working(self.quantiles(shares[1:-1])), *sides])
        cast = tuple(jax.tree.map(working, table) for table in tables)
        confined = self.traits.has_domain
        rest = working(self.ends - ends)
        return Piecewise(
            misfit, radius, cast, self.origin, ends, rest, jumps, working(nodes), confined, straight
        )


def _positive(xp: Any, lengths: Any) -> Any:
    return xp.where(lengths > 0, lengths, 1)


def polynomials(sites: Sites, degree: int, powers: bool) -> Pieces:
    """A polynomial of its own between each two breaks.

    With `powers` the functions are the powers of t. Otherwise they are Chebyshev's polynomials on
    the range of each piece's rows, which have the same span and are far better conditioned.
    """
    xp, count, table = sites.xp, len(sites.jumps) + 1, np.eye(degree + 1)
    anchors, widths = np.zeros(count), np.ones(count)
    if not powers:
        ends = sites.quantiles([0, 1])
        cuts = xp.concatenate([ends[:1], xp.clip(sites.jumps, *ends), ends[1:]])
        anchors, widths = cuts[:-1] + xp.diff(cuts) / 2, _positive(xp, xp.diff(cuts) / 2)
        for k in range(degree + 1):
            table[: k + 1, k] = np.polynomial.chebyshev.cheb2poly(np.eye(k + 1)[k])
    coefficients = np.einsum("ab,kf->akbf", np.eye(count), table).reshape(count, degree + 1, -1)
    return Pieces(sites.jumps, anchors, widths, coefficients)  # type: ignore[arg-type]


def steps(sites: Sites, powers: bool) -> Pieces:
    """For each break, a jump in the level and one in the slope: per unit of t, with `powers`."""
    xp, jumps, count = sites.xp, sites.jumps, len(sites.jumps)
    anchors = xp.concatenate([jumps[:1], jumps])
    width = 1.0 if powers else _positive(xp, sites.ends[1] - sites.ends[0])
    after = np.tril(np.ones((count + 1, count)), -1)
    offsets = after * (anchors[:, None] - jumps) / width
    rows = [xp.concatenate([after, offsets], 1), np.concatenate([0 * after, after], 1)]
    return Pieces(jumps, anchors, width * xp.ones(count + 1), xp.stack(rows, axis=1))


def natural_splines(xp: Any, knots: Any) -> Pieces:
    """For each distinct knot, the natural cubic spline that is 1 there and 0 at the others.

    The knots ascend. One that repeats gives a function of zeros, so that no shape depends on them.
    """
    size, scale = len(knots), _positive(xp, knots[-1] - knots[0])
    rounding = 4 * np.finfo(knots.dtype).eps * abs(knots[1:])
    distinct = xp.concatenate([np.ones(1, bool), xp.diff(knots) > rounding])
    knots, count, index = knots[xp.argsort(~distinct, stable=True)], distinct.sum(), np.arange(size)
    gaps = xp.where(index < count - 1, (xp.roll(knots, -1) - knots) / scale, 1)
    before, inner = xp.roll(gaps, 1), (index > 0) & (index < count - 1)
    values = np.eye(size) * (index < count)
    secants = (xp.roll(values, -1, 0) - values) / gaps[:, None] * (index < count - 1)[:, None]

    # The second derivatives at the inner knots solve the usual tridiagonal system.
    coupling = np.eye(size, k=1) * (gaps * inner * xp.roll(inner, -1))[:, None]
    system = xp.diag(xp.where(inner, 2 * (gaps + before), 1)) + coupling + coupling.T
    right = 6 * (secants - xp.roll(secants, 1, 0)) * inner[:, None]
    if xp is np:
        curvature = np.linalg.solve(system, right)
    else:
        inverse = cholesky(system)[1]
        curvature = inverse @ (inverse.T @ right)
    curvature = curvature * inner[:, None]

    h, following = gaps[:, None], xp.roll(curvature, -1, 0) * (index < count - 1)[:, None]
    leaving = secants - h * (2 * curvature + following) / 6
    arriving = xp.roll(secants + h * (curvature + 2 * following) / 6, 1, 0)
    slope = xp.where((index < count - 1)[:, None], leaving, arriving)
    table = xp.stack(
        [values, slope * h, curvature * h**2 / 2, (following - curvature) * h**2 / 6], axis=1
    )
    tail = table[:1] * np.array([1.0, 1, 0, 0])[:, None]
    edges = xp.where(index < count, knots if xp is np else stop_gradient(knots), np.inf)
    return Pieces(
        edges,
        xp.concatenate([knots[:1], knots]),
        scale * xp.concatenate([gaps[:1], gaps]),
        xp.concatenate([tail, table]),
    )
