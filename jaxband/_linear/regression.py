"""Least squares for a linear model, with a ridge on those coefficients alone that lie in a ball.

The columns are scaled to a common size, and those that the earlier ones span are dropped. The rest
is the whitened regression of the kernel fits. Proof: docs/proofs/linear.md, "The regression".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._base.rows import Points, Rows
from .._core.blocks import WIDE, block_size, fold_blocks
from .._core.linalg import qr, upper_inverse
from .._core.numerics import epsilon, norm, root, working
from .._core.sums import sum_error
from .._core.tree import Node
from .._kernel.sets.regression import Perturb, Regression, Stream, regress_rows
from .collinear import independent_columns, is_spanned, stacked_factor, unresolved_columns
from .design import Design

_RIDGES, _HINTED_RIDGES = (2e-4, 0.25), (0.01, 0.7)  # width
"""A ball's two ridges, as shares of the size of its features; or of the stated noise over its
radius. The small one serves precise data, and the large one noisy data. In float32 the small one
is larger, as a ball often holds a constant and is then nearly collinear with the model's own."""
_NOISE_REACH = 4.0  # proof
"""For the rounding allowances, a coefficient is within so many standard errors of its estimate."""


class Problem(Node):
    """A design and its rows. The rows' y is in inner units, and so is every bound."""

    design: Design
    rows: Rows
    t_error: Array
    unit: Array  # the user's units of y in one inner unit
    noise_unit: Array  # likewise for the noise, which is multiplied by the root of its weight
    hint: Array | None  # the noise's size in the user's units, if it is stated

    def work(self, *_: object, **__: object) -> float:
        """The size of a stage that takes this problem first."""
        return len(self.rows.y) * self.design.size

    @property
    def count(self) -> Array:
        return jnp.sum(self.rows.weight > 0).astype(float)

    def weighted(self, rows: Rows) -> tuple[Array, Array, Array]:
        """X, the errors of its entries, and each row's remainder, all times the rows' weights."""
        # The features may not be finite where an absent row lies, which would spoil derivatives.
        present, spare = rows.weight > 0, self.rows.weight.argmax()

        def moved(own: Array, every: Array) -> Array:
            return jnp.where(present.reshape(-1, *[1] * (own.ndim - 1)), own, every[spare])

        points: Points = jax.tree.map(moved, rows.points, self.rows.points)
        phi, error, remainder = self.design.values(points, self.t_error)
        weight = rows.weight
        return phi * weight[:, None], error * weight[:, None], remainder / self.unit * weight


class Fit(NamedTuple):
    """The fit of all rows at one ridge. Its coefficients are those of the design's own columns."""

    factor: Array  # R, with RᵀR = XᵀX + K for the diagonal penalty K
    inverse: Array  # R⁻¹
    coefficients: Array
    shrink: Array  # T with X R⁻¹ = B T, where B is the whitened design at the smallest ridge
    pull: Array  # the whitened gradient that this ridge leaves at the fit with the smallest one
    penalty: Array  # K^½ R⁻¹
    pressure: Array  # for each ball, the bound on the norm of its part of K^½ a


class Solved(NamedTuple):
    """The regression, and what its rounding and its dropped columns mean for a bound."""

    regression: Regression  # of the scaled columns, at the smallest ridge
    whitened: Callable[[Rows], tuple[Array, Array]]  # gives some rows' B and residuals
    columns: Callable[[Rows], Array]  # gives their X
    fits: tuple[Fit, ...]
    kept: Array  # 1 for a column that was not dropped
    free: Array  # 1 for a column outside every ball
    scale: Array  # the size of each column, which heavy weights do not enlarge
    null: Array  # in scaled coordinates, for each dropped column a direction that no row sees
    magnitude: Array  # an estimate from above of each coefficient's size
    remainder: Array  # the norm of the rows' remainders, which does not depend on y
    slack: Array  # that, plus the norm of all rounding errors
    resolved: Array  # whether every dropped column may be taken as exactly dependent
    valid: Array  # whether every feature was finite


class _Survey(NamedTuple):
    factor: Array  # a triangular factor of X, without derivatives
    squares: Array  # of each column
    errors: Array  # the squares of each column's errors
    remainder: Array  # the squares of the rows' remainders


def _flat(units: Rows) -> Rows:
    rows: Rows = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), units)
    return rows


def _survey(problem: Problem) -> _Survey:
    size = problem.design.size

    def absorb(found: _Survey, rows: Rows) -> _Survey:
        matrix, error, remainder = problem.weighted(rows)
        return _Survey(
            qr(jnp.concatenate([stop_gradient(matrix), found.factor]))[1],
            found.squares + jnp.sum(matrix**2, axis=0),
            found.errors + stop_gradient(jnp.sum(error**2, axis=0)),
            found.remainder + jnp.sum(remainder**2),
        )

    start = _Survey(jnp.zeros((size, size)), jnp.zeros(size), jnp.zeros(size), jnp.zeros(()))
    return fold_blocks(absorb, start, problem.rows, *_block_rows(size))


def _block_rows(size: int) -> tuple[int, int]:
    return max(4 * size, block_size(size, 1 << 17)), max(4 * size, block_size(4 * size, WIDE))


def _is_due_to_weights(problem: Problem, scale: Array, null: Array) -> Array:
    """Whether a column was dropped that the same rows, without their weights, do not span.

    Very heavy rows can hide what the others say of it. Nothing then bounds its term.
    """
    problem, weight = stop_gradient((problem, problem.rows.weight))
    size = problem.design.size

    def absorb(squares: Array, rows: Rows) -> Array:
        plain = problem.weighted(rows._replace(weight=working(rows.weight > 0)))[0] / scale
        return squares + jnp.sum(jnp.stack([plain, plain @ null]) ** 2, axis=1)

    def check() -> Array:
        squares = fold_blocks(absorb, jnp.zeros((2, size)), problem.rows, *_block_rows(size))
        lengths, left = jnp.sqrt(squares)
        return ~is_spanned(left, lengths[:, None] * null).all()

    suspect = jnp.any(null != 0) & jnp.any((weight > 0) & (weight < weight.max()))
    found: Array = jax.lax.cond(suspect, check, lambda: suspect)
    return found


def _ridges(problem: Problem, squares: Array) -> list[Array]:
    """Each ball's ridge, at each of the levels. There is one level if there is no ball."""
    members, radii = problem.design.balls()
    if not len(radii):
        return [radii]
    rows = jnp.sum(problem.rows.weight**2) + 1
    size = root(working(members) @ squares / rows)
    size = jnp.where(size > 0, size, 1)
    resolvable = 16 * epsilon() * jnp.sqrt(rows * problem.design.size) * size
    shares = max(_RIDGES[0], epsilon() ** 0.4), _RIDGES[1]
    if problem.hint is not None:
        shares, size = _HINTED_RIDGES, problem.hint / problem.noise_unit * problem.unit / radii
    return [jnp.maximum(share * size, (k + 1) * resolvable) for k, share in enumerate(shares)]


def solve(
    problem: Problem,
    group: int = 1,
    perturb: Perturb | None = None,
    labels: Array | None = None,
    heavy: tuple[int, int] | None = None,
) -> Solved:
    """Fit the rows, which are streamed in runs of `group`.

    `perturb` and `labels` are as for `regress_rows`, with one label for each run, and `heavy` is
    the number of runs that `perturb` gets at a time.
    """
    design, survey, count = problem.design, _survey(problem), problem.count
    members, radii = design.balls()
    radii, members = radii / problem.unit, working(members)
    levels = _ridges(problem, survey.squares)
    ridges = [level @ members for level in levels]

    # In scaled coordinates each column, with its ridge, has the norm `length`.
    length = jnp.sqrt(jnp.maximum(count, 1))
    scale = stop_gradient(root(survey.squares + ridges[0] ** 2)) / length
    scale = jnp.where(scale > 0, scale, 1)
    scaled, small = survey.factor / scale, ridges[0] / scale
    free = 1 - members.sum(axis=0)
    kept, whitener, null = independent_columns(design, scaled, stop_gradient(small), length)
    small = jnp.where(kept > 0, small, length)

    def columns(rows: Rows) -> Array:
        return problem.weighted(rows)[0] * (kept / scale)

    def evaluate(units: Rows) -> tuple[Array, Array, Array]:
        rows = _flat(units)
        return columns(rows), rows.y * rows.weight, jnp.zeros_like(rows.y)

    units = jax.tree.map(lambda leaf: leaf.reshape(-1, group, *leaf.shape[1:]), problem.rows)
    blocks = tuple(max(1, rows // group) for rows in _block_rows(design.size))
    stream = Stream(evaluate, units, design.size, (blocks[0], blocks[1]), count)
    regression, left = regress_rows(stream, small, perturb, labels, heavy, whitener)

    def fit(level: Array, ridge: Array, shrink: Array, factor: Array, inverse: Array) -> Fit:
        coefficients = inverse @ (shrink.T @ regression.target) * kept
        pull = inverse.T @ ((small**2 - ridge**2) * regression.coefficients)
        penalty = (ridge * (1 - free))[:, None] * inverse
        inverse = inverse / scale[:, None]
        return Fit(
            factor * scale, inverse, coefficients / scale, shrink, pull, penalty, level * radii
        )

    fits = [fit(levels[0], small, jnp.eye(design.size), regression.factor, regression.inverse)]
    for level, ridge in zip(levels[1:], ridges[1:], strict=True):
        larger = jnp.where(free > 0, small, ridge / scale)
        frame, factor = stacked_factor(regression.factor, root(larger**2 - small**2))
        fits.append(fit(level, larger, frame[: design.size], factor, upper_inverse(factor)))

    spread = root(regression.residual / jnp.maximum(count - kept.sum(), 1))
    sizes = [
        jnp.abs(each.coefficients)
        + (_NOISE_REACH * spread + norm(each.pressure)) * norm(each.inverse)
        for each in fits
    ]
    # The true coefficients are within the least of those sizes, and within their balls.
    true = jnp.stack(sizes).min(axis=0)
    true = jnp.where(free > 0, true * kept, jnp.minimum(true, radii @ members))
    true = jnp.maximum(true, jnp.abs(fits[0].coefficients))
    y, weight = problem.rows.y, problem.rows.weight
    # The regression's own slack is the error of its sums, plus that of its whitening for
    # coefficients of norm 1.
    sums = 0.99 * sum_error() * root(jnp.trace(regression.gram)) * norm(y * weight)
    # A dropped column's term is taken to be as large as y, on heavy rows too, whatever their own y.
    typical_weight = stop_gradient(norm(weight) / length)
    term = jnp.maximum(norm(y * weight), norm(y * (weight > 0)) * typical_weight) / length
    rounding = (
        regression.slack
        + jnp.maximum(regression.slack - sums, 0) * jnp.maximum(norm(true * scale) - 1, 0)
        + root(survey.errors) @ true
        + norm((problem.rows.error + 4 * epsilon() * jnp.abs(y)) * weight)
        + norm(scaled @ null, (0, 1)) * term
    )
    remainder = root(survey.remainder)
    return Solved(
        regression,
        lambda rows: left(jax.tree.map(lambda leaf: leaf[:, None], rows)),
        columns,
        tuple(fits),
        kept,
        free,
        scale / jnp.maximum(typical_weight, 1),
        null,
        stop_gradient(jnp.maximum(true, sizes[0] * kept * free)),
        remainder,
        remainder + stop_gradient(rounding),
        ~(unresolved_columns(design, null).any() | _is_due_to_weights(problem, scale, null)),
        jnp.isfinite(survey.squares).all(),
    )


def spectral_bound(matrices: Array) -> Array:
    """An upper bound on the largest eigenvalue of each positive semidefinite matrix.

    It is the 16th root of the sum of the eigenvalues' 16th powers, which needs only products.
    """
    size: Any = norm(matrices, (-2, -1))
    power, bound = matrices / jnp.where(size > 0, size, 1)[..., None, None], size
    for exponent in (2, 4, 8):
        power = power @ power
        size = norm(power, (-2, -1))
        size = jnp.where(size > 0, size, 1)
        power, bound = power / size[..., None, None], bound * size ** (1 / exponent)
    found: Array = bound * (1 + 8 * matrices.shape[-1] * epsilon())
    return found
