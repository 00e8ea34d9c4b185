"""The result of a fit on the kernel's sections at the inputs, which leaves no remainder there.

Proof: docs/proofs/sections.md.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..._base.route import Answer, Cost, Record
from ..._base.rows import Points
from ..._core import grid
from ..._core.blocks import block_size
from ..._core.fields import expect
from ..._core.grid import confine, inside
from ..._core.numerics import Bounds, Scalar, intersect, root, working
from ..._core.sums import row_product, sum_blocks, sum_error
from ..features.kernels import KernelFeatures, OwnKernelFeatures, Sites
from ..questions import FeatureResult, over_boxes, slope_by_secants
from ..whole.result import WholeResult, check_points
from .factors import Budget, RidgeFactors
from .spectrum import Spectrum

_QUADRATURE_CELLS = {1: 1024, 2: 48, 3: 14}  # width


class SectionsResult(FeatureResult):
    """The curves of the ball that lie within `radius` of the rows.

    Each answer is intersected with that of `fixed`, if there is one.
    """

    features: KernelFeatures  # for their kernel
    sites: Array  # (n, dimension): where the kernel is called for the rows
    solver: RidgeFactors | Spectrum
    radius: Array
    limit: Array  # on each row's error, or infinite
    estimate: Array  # (n,): coefficients of the sections, for display
    fixed: WholeResult | None = None  # a fit of the fixed features, at a risk of its own

    @property
    def cost(self) -> Cost:
        return Cost(self.solver.cost, self.solver.cost * len(self.sites), least=64)

    @property
    def budget(self) -> Budget:
        return Budget(self.radius, self.limit, self.features.value_error)

    def sections(self, x: Array) -> Array:
        """k(x, ·) at the rows, times their weights: (b, n)."""
        return self.features.between(x, self.sites) * self.solver.weight

    def _bounds(self, v: Array, square: Array) -> Bounds:
        if isinstance(self.solver, RidgeFactors):
            bounds = self.solver.bounds(v, square, self.budget)
        else:
            gram = self.sections(self.sites) * self.solver.weight[:, None]
            coarsened, rounding = self.features.coarsened, self.features.value_error
            solver = self.solver.raised(rounding) if coarsened else self.solver
            bounds = solver.bounds(gram, v, square, self.budget)
        length = root(square + 4 * self.features.value_error)
        return intersect(bounds, (-length, length))

    def _at(self, points: Points, error: Array) -> Sites:
        return self.features.sites(points._replace(t=confine(points.t)), error)

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        x, diagonal, moved = self._at(points, error)
        v = self.sections(x)
        lower, upper = self._bounds(v, diagonal)
        answer = (lower - moved, upper + moved), inside(points.t, error)
        estimate = v @ self.estimate
        if self.fixed is not None:
            other, guess = self.fixed.values(error, points)
            own, theirs = ((bounds[1] - bounds[0]) ** 2 + 1e-30 for bounds, _ in (answer, other))
            answer = self._intersect_fixed(answer, lambda _: other)
            estimate += own / (own + theirs) * (guess - estimate)
        return answer, jnp.nan_to_num(
            jnp.where(self.status == 0, jnp.clip(estimate, *answer[0]), 0.0)
        )

    def _intersect_fixed(self, answer: Answer, ask: Callable[[WholeResult], Answer]) -> Answer:
        if self.fixed is None:
            return answer
        bounds, known = ask(self.fixed)
        return intersect(answer[0], bounds), answer[1] & known

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        one, other = self._at(first, error), self._at(second, error)
        square = one.diagonal + other.diagonal - 2 * self.features.along(one.x, other.x)
        v, moved = self.sections(one.x) - self.sections(other.x), one.moved + other.moved
        lower, upper = self._bounds(v, jnp.maximum(square, 0))
        answer = (lower - moved, upper + moved), inside(first.t, error) & inside(second.t, error)
        return self._intersect_fixed(answer, lambda fixed: fixed.difference(error, first, second))

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        features, t = self.features, confine(points.t)
        if isinstance(features, OwnKernelFeatures) and not features.sound_slopes:
            return slope_by_secants(self, features, error, points, axis)
        length = features.required_lipschitz()[axis]
        tangent = jnp.zeros_like(t).at[:, axis].set(1.0)
        v = jax.jvp(lambda t: self.sections(features.place(t)), (t,), (tangent,))[1]
        lower, upper = self._bounds(v / length, jnp.full(len(t), 1 + 16 * features.value_error))
        moved = features.drift(2 * error) * features.frequency(axis)
        answer = (length * lower - moved, length * upper + moved), inside(points.t, error)
        return self._intersect_fixed(answer, lambda fixed: fixed.derivative(error, points, axis))

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        features, dimension = self.features, start.t.shape[1]
        cells = (_QUADRATURE_CELLS[grid.checked(dimension, "integral")],) * dimension
        nodes, weights = map(working, grid.trapezoid(cells))

        def mean(low: Array, high: Array) -> Bounds:
            x, _, moved = features.sites(Points(low + nodes * (high - low)), error)

            def block(rows: tuple[Array, Array]) -> tuple[Array, Array]:
                some, share = x[rows[0]], rows[1]
                means = row_product(features.between(x, some), column)
                return row_product(share, self.sections(some)), row_product(share, means)[0]

            column, size = jnp.asarray(weights)[:, None], block_size(len(x) + len(self.sites))
            v, square = sum_blocks(block, (jnp.arange(len(x)), column), size)
            lower, upper = self._bounds(v, square + 4 * sum_error())
            margin = features.deviation(jnp.abs(high - low) / working(cells)) + moved.max()
            return lower[0] - margin, upper[0] + margin

        answer = over_boxes(mean, error, start, end, origin, 1)
        return self._intersect_fixed(
            answer, lambda fixed: fixed.integral(error, start, end, origin)
        )

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        check_points(record, in_windows=False)
        expect(isinstance(self.solver, RidgeFactors) == (record.sequence is not None), "a sequence")
        if self.fixed is not None:
            expect(type(self.fixed.features) is type(self.features), "the space's features")
            self.fixed.check(record, sizes)
