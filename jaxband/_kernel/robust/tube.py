"""The split-half tube with fits of bounded influence. Proof: docs/proofs/whole.md."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._core.blocks import WIDE, block_size, map_blocks
from ..._core.numerics import AnyArray, epsilon, intersect, norm, root
from ..._core.order import Rank
from ..._core.stages import in_full, stage
from ..._core.sums import row_product, sum_blocks
from ..features.base import Nodes
from ..sample import Sample
from ..sets.across_windows import Window, WindowStatistics
from ..sets.confidence_set import ConfidenceSet
from ..sets.flips import sign_words, signs_of
from ..sets.forms import quadratic_forms
from ..sets.halves import Lines, Split, combine_bands, statistic
from ..sets.ranks import implied_by
from ..sets.regression import Stream, Whitener, leverage_gain
from ..sets.spread import Neighbours, blend, residual_share, sparse_inflation
from .holdout import hold_out
from .huber import Certificate, Design, certify, solve
from .huber_streamed import Block, fit_halves

# In units of the noise's scale: the loss's corner, the halves' ridge and that of the estimate.
_CORNER, _RIDGE, _ESTIMATE_RIDGE = 1.15, 0.14, 1.0  # width
_MANY_ROWS, _ROWS_PER_FEATURE, _MOST_FEATURES, _LITTLE_LEVERAGE = 8192, 200, 128, 0.03  # cost

STREAMED, ONE_BY_ONE, EITHER = "streamed", "one by one", "streamed if that holds"
"""Ways to fit the halves. All bound the same fits of the noise, so y may decide between them."""


class Setting(NamedTuple):
    """The inputs to the robust fit that all draws share."""

    design: Design
    t: Array
    tested: Array  # which rows are neither held out nor absent
    psi: Array  # the nodes' features in the design's coordinates
    length: Array  # the largest ‖φ‖
    near: Neighbours
    inflation: Array  # (knots,): the factor on the local noise size where rows are sparse
    start: Array  # the fit of all rows
    # whether the rows are many and of low leverage, so that no half is reweighted
    streamable: Array


def for_halves(setting: Setting, member: Array) -> tuple[Design, Array]:
    """Each half's design and row weights. They differ between halves by the inputs alone."""
    design, count = setting.design, len(member) // 2
    inverse = design.invert(member)
    # A bounded score does not bound the influence of a row of high leverage, so cap that.
    leverage = jnp.clip(member * design.forms(inverse), 1e-9, 0.999)
    mean = leverage.sum(-1, keepdims=True) / jnp.maximum(member.sum(-1, keepdims=True), 1)
    weights = member * jnp.sqrt(jnp.minimum(1, leverage_gain(leverage, mean, 0.15)))
    # If a half leaves a direction to a ridge that is lost in rounding, raise the scale.
    ill = (design.margin * norm(inverse, (1, 2)) > 0.01).reshape(2, count, 1).any(axis=0)
    resolved = 3 * design.margin**0.5 * setting.length / design.ridge
    growth = jnp.tile(jnp.where(ill & ~setting.streamable, jnp.maximum(1, resolved), 1), (2, 1))
    design = design._replace(ridge=growth * design.ridge, corner=growth * design.corner)
    return design, jnp.where(setting.streamable, member, weights)


def both_halves(values: Array, sign: int = 1) -> Array:
    """The sum of each draw's two halves, or for `sign` −1 their difference."""
    first, second = jnp.split(values, 2)
    return first + sign * second


def fit_one_by_one(setting: Setting, flips: Array) -> tuple[Setting, Array, Certificate, Array]:
    """For some sign vectors: their own setting, their fits, the certificates and the local sums."""
    count = len(flips)
    member = jnp.where(setting.tested[None] & jnp.vstack([flips > 0, flips < 0]), 1.0, 0.0)
    design, weights = for_halves(setting, member)
    shared = design._replace(corner=design.corner[:count])
    start = jnp.broadcast_to(setting.start, (2 * count, len(setting.start)))
    u = solve(design, weights, start, 0.3)
    found, moves = certify(design, weights, u)
    sizes, moves = both_halves(member * jnp.abs(design.residuals(u))), both_halves(member * moves)

    def sums(rows: tuple[Array, ...]) -> Array:
        t, b, tested, ends = rows
        damping = shared.damping(ends.transpose(1, 2, 0)).transpose(2, 0, 1)
        terms = jnp.stack([(ends * damping) ** 2, damping**3 * residual_share(b)[:, None, None]], 1)
        return jnp.einsum("nabm,ng->abmg", terms, setting.near.weights(t, b, tested))

    ends = jnp.stack([jnp.maximum(sizes - moves, 0), sizes + moves]).transpose(2, 0, 1)
    wide = block_size(16 * (count + setting.near.tent.shape[1]), WIDE)
    local = sum_blocks(sums, (setting.t, design.b, setting.tested, ends), 1024, wide)
    return setting._replace(design=design), u, found, local


def split_of(
    setting: Setting, u: Array, found: Certificate, sums: Array | tuple[Array, Array]
) -> tuple[Split, Array]:
    """Each draw's band, and a lower bound on its standard error."""
    design, psi, (squares, slopes) = setting.design, setting.psi, sums
    unknown, corner = both_halves(found.unknown(psi)), design.corner[: len(u) // 2]

    def ridge_bias(sign: int) -> Array:
        pulled = both_halves(design.ridge[:, :, None] ** 2 * found.middle, sign) @ design.inverse.T
        return root(quadratic_forms(psi)(pulled @ pulled.mT)) + unknown

    local = blend(root(squares / (slopes + epsilon()))) ** 2 + (0.03 * corner[None]) ** 2
    local = (local * setting.inflation**2) @ setting.near.tent.T
    least, most = (
        root(quadratic_forms(psi)(both_halves(found.middle + sign * found.gap)) * size)
        * (1 + sign * 256 * epsilon())
        + epsilon() ** 2
        for sign, size in zip((-1, 1), local, strict=True)
    )
    holds = found.holds.reshape(2, -1, 1).all(axis=0)
    excess = jnp.abs(both_halves(u, -1) @ psi.T) + ridge_bias(-1)
    bias = jnp.where(holds, ridge_bias(1), jnp.inf)
    return Split(both_halves(u) @ psi.T / 2, most, bias, excess), least


def prepare(sample: Sample, nodes: Nodes, hint: Array, allowed: Array) -> tuple[Setting, Array]:
    """The setting for a test of the `allowed` rows, and how far rounding moves each node's φ."""
    tested = (sample.rows.weight > 0) & allowed
    # The scale is kept above the rows' own errors, and above what the precision can resolve.
    total = root(jnp.sum(sample.rows.weight**2)) + 1
    resolvable = 16 * epsilon() * total * sample.features.size**0.5 / _RIDGE
    scale = jnp.clip(hint, jnp.maximum(300 * sample.error_norm(nodes) / total, resolvable), 1e3)

    # With a ridge below the norm of those errors, they would dominate weakly determined directions.
    stream, ridge = Stream.of(sample), jnp.maximum(_RIDGE * scale, sample.error_norm(nodes))
    whitener = Whitener.of(stream, ridge)
    b, y, error = map_blocks(
        lambda rows: whitener.rows(*sample.design(rows)), sample.rows, *stream.blocks
    )
    psi, missed = whitener.apply(nodes.phi)
    # The whitener has no derivative, but leverages are read off b. `turn` is zero, and its
    # derivative keeps the coordinates white.
    white = b.T @ b + ridge**2 * whitener.inverse.T @ whitener.inverse
    white = jax.lax.optimization_barrier(white)  # One rounding of it, or `turn` might not be zero.
    turn = (stop_gradient(white) - white) / 2
    b, psi, inverse = (part + part @ turn for part in (b, psi, whitener.inverse))
    scale, ridge = scale.reshape(1, 1), ridge.reshape(1, 1)
    design = Design(b, y, error, inverse, ridge, _CORNER * scale)
    whole = design._replace(ridge=jnp.maximum(_ESTIMATE_RIDGE * scale, ridge))
    everything = jnp.where(sample.rows.weight > 0, 1.0, 0.0)[None]
    start = solve(whole, everything, jnp.zeros((1, stream.size)), 1.0)[0]

    gram = row_product(b, b)
    near = Neighbours.of(
        sample.features, nodes, sample.count, psi @ whole.invert(everything)[0], gram
    )
    t = sample.rows.points.t
    freedom = sum_blocks(
        lambda rows: residual_share(rows[1]) @ near.weights(*rows), (t, b, tested), *stream.blocks
    )
    length = norm(nodes.phi).max()
    streamable = are_many(sample) & (jnp.sum(b * b, -1).max() < _LITTLE_LEVERAGE)
    return Setting(
        design, t, tested, psi, length, near, sparse_inflation(freedom), start, streamable
    ), missed


def are_many(sample: Sample) -> bool:
    """Whether there are enough rows for the streamed fit to be faster."""
    return _are_many(len(sample.rows.y), sample.features.size)


def _are_many(rows: int, size: int) -> bool:
    return rows >= max(_MANY_ROWS, _ROWS_PER_FEATURE * size) and size <= _MOST_FEATURES


def fit_draws(
    setting: Setting,
    flip_ids: Array,
    key: Array,
    m: int,
    read: Callable[[Setting, Array, Certificate, Any], tuple[Array, Any]],
    way: str = EITHER,
) -> tuple[Array, Any]:
    """Fit the halves of m − 1 splits, and return what `read` makes of them.

    It gets some splits at a time. It gives a number for each, which is infinite if the split's
    certificate fails, and any other arrays of floats.
    """
    design, size = setting.design, setting.design.b.shape[1]

    def one_by_one() -> tuple[Array, Any]:
        words = sign_words(key, m - 1, flip_ids)
        # Enough at a time to share each block of rows, and few enough to stay in the cache.
        cached = block_size(max(len(flip_ids), size * size, len(setting.psi)), 1 << 15)
        together = min(
            max(cached, min(32, block_size(size * size, 1 << 18))),
            block_size(len(flip_ids), 1 << 22),
        )
        wide = block_size(32 * max(len(flip_ids), size * size), WIDE)
        draws = jnp.arange(m - 1, dtype=jnp.uint32)
        return map_blocks(
            lambda k: read(*fit_one_by_one(setting, signs_of(words, k))), draws, together, wide
        )

    def streamed() -> tuple[Array, Any]:
        rows = Block(design.b, design.y, design.error, setting.tested, setting.t, flip_ids)
        return read(setting, *fit_halves(design, rows, setting.near, setting.start, key, m - 1))

    def failed() -> Any:  # Built from the rows, so that under shard_map it varies as they do.
        mark = jnp.inf + jnp.zeros_like(setting.start, shape=())
        return jax.tree.map(lambda part: jnp.full(part.shape, mark), jax.eval_shape(streamed))

    if way == ONE_BY_ONE or not _are_many(*design.b.shape):
        return one_by_one()
    found: tuple[Array, Any] = jax.lax.cond(setting.streamable, streamed, failed)
    if way == EITHER:
        quick = found
        found = jax.lax.cond(jnp.isfinite(quick[0]).all(), lambda: quick, one_by_one)
    return found


def robust_lines(
    sample: Sample,
    nodes: Nodes,
    scale: Array,
    flip_ids: Array,
    active: AnyArray | None,
    key: Array,
    m: int,
    way: str = EITHER,
) -> tuple[Array, Lines, Array]:
    """Each draw's threshold T over the `active` nodes, its bounds in T, and the estimate.

    A row whose flip id is negative has been held out, and is used only for the estimate.
    """
    setting, missed = prepare(sample, nodes, scale, flip_ids >= 0)

    def read(*fits: Any) -> tuple[Array, Lines]:
        split, least = split_of(*fits)
        # A split that fails its certificate bounds nothing, in this window or in any other.
        own = jnp.where(
            jnp.isfinite(split.bias[:, :1]),
            statistic([split._replace(scale=least)], 1.0, active),
            jnp.inf,
        )
        return own, split._replace(bias=split.bias + 2 * missed[None]).lines(1.0)

    own, lines = fit_draws(setting, flip_ids, key, m, read, way)
    return own, lines, jnp.nan_to_num(setting.design.inverse @ setting.start)


@stage(Sample.work)
def tested_ids(sample: Sample, hint: Array | None, key: Array) -> tuple[Array, Array, Array]:
    """Each row's flip id, or −1 if it is held out; the noise's scale; and a key for the draws."""
    first, second = jax.random.split(key)
    if hint is not None:
        return sample.places, hint, second
    held, scale = hold_out(sample, first)
    return jnp.where(held, -1, sample.places), scale, second


@stage(Sample.work)
def robust_set(
    sample: Sample,
    nodes: Nodes,
    hint: Array | None,
    tube_rank: Rank,
    key: Array,
    *,
    m: int,
    way: str,
) -> tuple[ConfidenceSet, Array]:
    """The robust tube, and whether every split gave a band. Without a `hint`, rows are held out."""
    flip_ids, scale, key = tested_ids(sample, hint, key)
    own, lines, estimate = robust_lines(sample, nodes, scale, flip_ids, None, key, m, way)
    tube = intersect(combine_bands(lines.at(own), tube_rank), nodes.limits)
    return implied_by(tube, nodes, estimate), jnp.isfinite(own).all()


@stage(in_full)
def robust_statistics(
    window: Window, nodes: Nodes, scale: Array, key: Array, *, m: int
) -> WindowStatistics:
    """A window's statistics for the robust fit. All windows share one noise scale."""
    own, lines, estimate = robust_lines(
        window.sample, nodes, scale, jnp.asarray(window.flip_ids), window.active, key, m
    )
    return WindowStatistics(own, jnp.zeros(()), lines, estimate)
