"""The split-half region for a linear model, from sign flips.

It is the kernel fits' split-half tube with three changes. Free coefficients have no ridge, so they
need no bound. A half that lacks a column drops it. And an ellipsoid joins the targets in each
draw's maximum, so that every direction is bounded. Proof: docs/proofs/linear.md, "Sign flips".
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._base.rows import Rows
from .._core.blocks import WIDE, block_size
from .._core.linalg import cholesky
from .._core.numerics import Bounds, epsilon, intersect, norm, root, working
from .._core.order import Rank
from .._core.stages import padded_length, stage
from .._core.sums import RUN, row_product, sum_blocks
from .._kernel.row_order import random_blocks
from .._kernel.sets.flips import own_squares, signs
from .._kernel.sets.forms import pair_products, quadratic_forms, unpack
from .._kernel.sets.halves import Split, combine_bands, statistic
from .._kernel.sets.regression import SMALL_RIDGE_FACTOR
from .._kernel.sets.spread import residual_share
from .collinear import estimable
from .region import Ellipsoids, Region, ellipsoid_factor
from .regression import Fit, Problem, Solved, solve, spectral_bound

SIZE_ROWS = 16384  # cost
"""The local noise sizes use about so many rows at most, which the key chooses."""
_BLOCKS = 2048  # width
_ERRORS, _HALF_TRUST, _MOST_TRUST = 1.2, 3.0, 0.99  # width
"""A target's local variance is moved toward the overall one by 1.2 of its own standard errors. It
is then mixed with the overall one, half and half if it rests on only 3 rows."""
_LARGEST_RATIO, _FLOOR = 4.0, 40.0  # width
"""The cap on a local size over the overall one, and the floor of both in their uncertainties."""


class Halves(NamedTuple):
    """The two half-sample fits of each draw at one ridge, in that ridge's whitened coordinates."""

    inverses: tuple[Array, Array]  # (m, r, r): the sum and the difference of A₊ and A₋
    steps: tuple[Array, Array]  # (m, r): likewise for their offsets from the smallest ridge's fit
    slack: Array  # (m, 1): the norm of the rows' errors that the rounding of the fits amounts to
    usable: Array  # (m, 1): whether the split is conditioned well enough. It does not depend on y.


def _halves(solved: Solved, fit: Fit, absent: Array) -> Halves:
    regression, size = solved.regression, len(fit.inverse)
    assert regression.q is not None
    assert regression.g is not None
    q, g = regression.q, regression.g
    if fit is not solved.fits[0]:
        q, g = (q @ fit.shrink).mT @ fit.shrink, g @ fit.shrink
    # A penalty on a column that a half lacks changes none of that half's other coefficients.
    unit = fit.inverse / norm(fit.inverse)[:, None]
    margin = 2 * (16 + size) * epsilon()

    def half(sign: Array, lacks: Array) -> tuple[Array, Array]:
        normal = (1 + margin) * jnp.eye(size) + sign * q + (unit.T * lacks[:, None]) @ unit
        root_inverse = jax.vmap(cholesky)(normal)[1]
        inverse = root_inverse @ root_inverse.mT
        return inverse, jnp.einsum("mij,mj->mi", inverse, fit.pull + sign * g)

    inverses, steps = jax.vmap(half)(jnp.array([1.0, -1.0]), absent)
    largest = stop_gradient(1 + norm(inverses - jnp.eye(size), (2, 3))).max(axis=0)[:, None]
    usable = 2 * margin * largest < 0.25
    excess = jnp.where(usable, 4 * margin * largest, 0)
    inverses = jnp.where(usable[:, :, None], inverses, jnp.eye(size))
    steps = jnp.where(usable, steps, 0)
    moved = 3 * margin * jnp.sqrt(jnp.where(usable, largest, 1)) * norm(steps, (0, 2))[:, None]
    slack = solved.slack * (1 + excess) + excess * norm(fit.pressure) + stop_gradient(moved)
    return Halves(
        (inverses[0] + inverses[1], inverses[0] - inverses[1]),
        (steps[0] + steps[1], steps[0] - steps[1]),
        slack,
        usable,
    )


def _split(
    solved: Solved, fit: Fit, halves: Halves, targets: Array, members: Any, absent: Array
) -> tuple[Split, Array]:
    """Each draw's band at the targets and, in a last column, for the ellipsoid; and its center."""
    psi, (total, _) = targets @ fit.inverse, halves.inverses
    forms, whitened = quadratic_forms(psi), fit.factor @ solved.fits[0].coefficients
    # The ellipsoid is measured without the coefficients that the draw does not estimate.
    ignored = jnp.maximum(absent, 1 - solved.kept)
    project = jnp.eye(len(fit.factor)) - (fit.factor * ignored[:, None]) @ fit.inverse
    covariance = project @ total @ project.mT
    trace = jnp.einsum("mii->m", covariance)[:, None]
    freedom = jnp.maximum(jnp.sum(1 - ignored, axis=1, keepdims=True), 1)
    deviation = jnp.hstack([root(forms(total)), root(spectral_bound(covariance))[:, None]])
    scale = jnp.hstack([deviation[:, :-1], root(trace) * ellipsoid_factor(freedom)])

    summed, differed = halves.steps
    center = summed / 2 + whitened - fit.factor @ fit.coefficients
    middle = targets @ solved.fits[0].coefficients + summed @ psi.T / 2
    gap = jnp.hstack(
        [jnp.abs(differed @ psi.T), norm(jnp.einsum("mij,mj->mi", project, differed))[:, None]]
    )
    if fit is solved.fits[0]:
        # A small ridge's bias is at most that of one more error of norm ‖K^½ a‖.
        slack = 2**0.5 * (halves.slack + norm(fit.pressure)) * deviation
        bias, excess = slack, gap + slack
        scale = scale * (SMALL_RIDGE_FACTOR if len(solved.fits) > 1 else 1)
    else:

        def ridge_bias(inverse: Array) -> Array:
            found = jnp.zeros_like(deviation)
            for ball, pressure in zip(members, fit.pressure, strict=True):
                weights = inverse @ fit.penalty[ball].T
                square = weights @ weights.mT
                largest = spectral_bound(project @ square @ project.mT)[:, None]
                found += pressure * root(jnp.hstack([forms(square), largest]))
            return found

        # As in the kernel fits, the statistic discounts what the bias could explain.
        own, difference = map(ridge_bias, halves.inverses)
        slack = 2**0.5 * halves.slack * deviation
        bias, excess = own + 2 * difference + slack, gap - difference + slack

    seen = (absent @ working(targets != 0).T == 0) & (deviation[:, :-1] > 0)
    active = jnp.hstack([seen, trace > 0]) & halves.usable
    middle = jnp.pad(middle, ((0, 0), (0, 1)))
    parts = (scale, 1), (bias, jnp.inf), (excess, -jnp.inf)
    return Split(middle, *(jnp.where(active, part, other) for part, other in parts)), center


def _local_sizes(
    solved: Solved, halves: Halves, targets: Array, rows: Rows, drawn: Array
) -> Bounds:
    """Bounds on the noise's size at each target, and for the ellipsoid, over its overall size.

    As in a sandwich estimator, each squared residual counts by its row's squared weight in the
    target. The residuals are those of each row's own half, whose sizes no flip changes.
    """
    fit, (b, residual) = solved.fits[-1], solved.whitened(rows)
    directions = targets @ fit.inverse @ fit.shrink.T
    leverage = jnp.sum((b @ fit.shrink) ** 2, axis=1)
    weights = jnp.column_stack([(b @ directions.T) ** 2, leverage, rows.weight > 0])
    total = weights.sum(axis=0)
    weights /= jnp.where(total > 0, total, 1)
    spare = residual_share(b) @ weights + epsilon()
    sizes = root(own_squares(residual, halves.steps, b, drawn, weights) / spare)

    # The observed residuals differ from those of the noise alone by at most `moved` in norm.
    gain = root(weights.max(axis=0) / spare)
    ridge = norm(solved.fits[0].pressure)
    doubt = (halves.slack + ridge) * gain + 1024 * epsilon() * sizes
    floor = _FLOOR * (solved.remainder + ridge) * gain[:-1]
    low, high = jnp.maximum(sizes - doubt, 0), sizes + doubt
    effective = 1 / (jnp.sum(weights[:, :-1] ** 2, axis=0) + epsilon())
    trust = jnp.where(
        total[:-1] > 0, jnp.minimum(effective / (effective + _HALF_TRUST), _MOST_TRUST), 0
    )
    error = jnp.exp(_ERRORS * jnp.sqrt(2 / effective))

    def relative(local: Array, overall: Array, unknown: float) -> Array:
        local, overall = local[:, :-1] ** 2 + floor**2, overall[:, -1:] ** 2 + floor**2
        ratio = jnp.where(overall > 0, local / jnp.where(overall > 0, overall, 1), unknown)
        ratio = jnp.minimum(ratio, _LARGEST_RATIO**2)
        size = jnp.sqrt(trust * jnp.clip(1, ratio / error, ratio * error) + 1 - trust)
        return jnp.where(halves.usable, size, 1)

    return relative(low, high, 0.0), relative(high, low, _LARGEST_RATIO**2)


def _absent_columns(
    problem: Problem, solved: Solved, draw: Any, labels: Array, group: int, sizes: Any
) -> Array:
    """For each half of each draw, 1 for a free column that is zero in all of its rows."""

    def presence(block: tuple[Rows, Array]) -> Array:
        rows = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), block[0])
        used = (solved.columns(rows) != 0).reshape(len(block[1]), group, -1).any(axis=1)
        sides = jnp.stack([drawn := draw(block[1]), -drawn]) > 0
        return working(working(sides) @ working(used) > 0)

    units = jax.tree.map(lambda leaf: leaf.reshape(-1, group, *leaf.shape[1:]), problem.rows)
    return (sum_blocks(presence, (units, labels), *sizes) == 0) * solved.kept * solved.free


class Flipped(NamedTuple):
    """The regression, with the fits of both halves of each draw."""

    solved: Solved
    halves: list[Halves]  # one for each ridge
    absent: Array  # (draws, size): 1 for a column that one of the halves lacks
    some_rows: Callable[[], tuple[Rows, Array]]  # gives rows for the local sizes, and their signs


def flip_work(problem: Problem, *_: object, m: int, **__: object) -> float:
    """The size of a stage that calls `flip_rows`."""
    return problem.work() * problem.design.size * m / 2000


def flip_rows(problem: Problem, clusters: Array | None, key: Array, m: int) -> Flipped:
    """Draw m − 1 splits of the rows, and fit their halves.

    Rows that share one of the `clusters` flip together. Many independent rows are assigned at
    random to blocks that do, which saves time.
    """
    group, sized = 1, len(problem.rows.y)
    if sized > SIZE_ROWS:
        index = random_blocks(problem.rows.weight > 0, _BLOCKS, key)
        shuffled, clusters = jax.tree.map(
            lambda leaf: leaf.at[index.ravel()].get(mode="fill", fill_value=0),
            (problem.rows, clusters),
        )
        problem = dataclasses.replace(problem, rows=shuffled)
        group = index.shape[1] if clusters is None else 1
        sized = index.shape[1] * max(1, _BLOCKS * SIZE_ROWS // padded_length(sized))
    size, rows = problem.design.size, problem.rows
    if clusters is not None:
        labels = clusters
    elif group > 1:
        labels = jnp.arange(len(rows.y) // group, dtype=jnp.int32)
    else:  # A row's sign depends on its place among the rows that are present.
        labels = jnp.cumsum(rows.weight > 0, dtype=jnp.int32) - 1
    draw = jax.jit(lambda labels: signs(key, m - 1, labels))
    pairs = size * (size + 1) // 2
    cost = max(m, pairs, m * pairs // RUN if clusters is not None else 0, 16 * group * size)
    heavy = max(RUN // group, block_size(cost, 1 << 21), 1), max(RUN, block_size(cost, WIDE))

    def perturb(b: Array, residual: Array, labels: Array) -> tuple[Array, Array]:
        drawn, moments = draw(labels), b * residual[:, None]
        if group > 1:
            runs = b.reshape(-1, group, size)
            grams = jax.vmap(row_product)(runs, runs).reshape(len(runs), -1)
            return drawn @ grams, drawn @ moments.reshape(runs.shape).sum(axis=1)
        # Independent signs keep the partial sums, and so their errors, small.
        product = jnp.matmul if clusters is None else lambda a, b: row_product(a.T, b)
        return product(drawn, pair_products(b)), product(drawn, moments)

    solved = solve(problem, group, perturb, labels, heavy)
    assert solved.regression.q is not None
    q = solved.regression.q
    q = q.reshape(-1, size, size) if group > 1 else unpack(q, size)
    solved = solved._replace(regression=solved.regression._replace(q=q))
    lacking = _absent_columns(problem, solved, draw, labels, group, heavy)

    def some_rows() -> tuple[Rows, Array]:
        first = jax.tree.map(lambda leaf: leaf[:sized], rows)
        return first, draw(jnp.repeat(labels[: sized // group], group))

    halves = [_halves(solved, fit, lacking) for fit in solved.fits]
    return Flipped(solved, halves, lacking.max(axis=0), some_rows)


@stage(flip_work)
def flip_region(
    problem: Problem, clusters: Array | None, key: Array, rank: Rank, *, m: int
) -> Region:
    """The region that fails with probability at most (2q − 1)/m, where q is the `rank`."""
    solved, halves, absent, some_rows = flip_rows(problem, clusters, key, m)
    every, factors = problem.design.targets()
    known = estimable(every, solved.scale, solved.null)
    targets, members = every * solved.kept * known[:, None], problem.design.balls()[0]
    splits, centers = zip(
        *(
            _split(solved, *pair, targets, members, absent)
            for pair in zip(solved.fits, halves, strict=True)
        ),
        strict=True,
    )
    least, most = 1.0, 1.0
    if len(targets):
        factors = working([*factors, 1.0])
        least, most = (
            factors * size for size in _local_sizes(solved, halves[0], targets, *some_rows())
        )
    threshold = statistic(splits, least)
    bands = [split.lines(most).at(threshold) for split in splits]
    ellipsoids = [
        Ellipsoids(fit.inverse, fit.coefficients, center, upper[:, -1])
        for fit, center, (_, upper) in zip(solved.fits, centers, bands, strict=True)
    ]
    lower, upper = combine_bands(functools.reduce(intersect, bands), rank)
    return Region.of(problem, solved, ellipsoids, every, (lower[:-1], upper[:-1]), absent, rank)
