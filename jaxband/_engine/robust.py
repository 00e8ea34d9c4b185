"""The split-half tube with fits of bounded influence. Proof: docs/guarantee.md, "A robust fit"."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core.blocks import block_size, map_blocks
from .._core.numerics import Bounds, epsilon, intersect, norm, root
from .._core.order import Rank
from .._core.stages import stage
from .._core.sums import sum_blocks
from .._features.base import Nodes
from .flips import signs
from .forms import quadratic_forms
from .halves import Split, vote
from .holdout import hold_out
from .huber import Design, certify, solve
from .ranks import implied_by
from .regression import Stream, Whitener
from .sample import ConfidenceSet, Sample
from .spread import Neighbours, blend, spare_share

# In units of the noise's scale: the loss's corner, the halves' ridge and that of the estimate.
_CORNER, _RIDGE, _ESTIMATE_RIDGE = 1.15, 0.14, 1.0


class Setting(NamedTuple):
    """Everything that the draws share."""

    design: Design
    t: Array
    tested: Array  # which rows are neither held out nor absent
    psi: Array  # the nodes' features in the design's coordinates
    length: Array  # the largest ‖φ‖
    near: Neighbours
    start: Array  # the fit of all rows


def for_halves(setting: Setting, member: Array) -> tuple[Design, Array]:
    """Each half's design and row weights. What sets them apart depends on the inputs alone."""
    design, count = setting.design, len(member) // 2
    inverse = design.invert(member)
    # A row of high leverage could take the fit with it, however little each row may pull.
    leverage = jnp.clip(member * design.forms(inverse), 1e-9, 0.999)
    mean = leverage.sum(-1, keepdims=True) / jnp.maximum(member.sum(-1, keepdims=True), 1)
    cap = jnp.clip(1.5 * mean, 0.15, 0.9)
    weights = member * jnp.sqrt(jnp.minimum(1, cap / (1 - cap) * (1 - leverage) / leverage))
    # Where a half leaves a direction to a ridge that rounding would hide, the scale is raised.
    ill = (design.margin * norm(inverse, (1, 2)) > 0.01).reshape(2, count, 1).any(axis=0)
    resolved = 3 * design.margin**0.5 * setting.length / design.ridge
    growth = jnp.tile(jnp.where(ill, jnp.maximum(1, resolved), 1), (2, 1))
    return design._replace(ridge=growth * design.ridge, corner=growth * design.corner), weights


def robust_split(setting: Setting, flips: Array) -> tuple[Split, Array]:
    """For some sign vectors: each one's band, and the lower bound on its normaliser."""
    psi, count = setting.psi, len(flips)
    member = jnp.where(setting.tested[None] & jnp.vstack([flips > 0, flips < 0]), 1.0, 0.0)
    design, weights = for_halves(setting, member)
    shared = design._replace(corner=design.corner[:count])
    start = jnp.broadcast_to(setting.start, (2 * count, len(setting.start)))
    u = solve(design, weights, start, 0.3)
    found = certify(design, weights, u)

    def both(values: Array, sign: int = 1) -> Array:
        return values[:count] + sign * values[count:]

    def ridge_bias(sign: int) -> Array:
        pulled = both(design.ridge[:, :, None] ** 2 * found.middle, sign) @ design.inverse.T
        return root(quadratic_forms(psi)(pulled @ pulled.mT)) + unknown

    unknown = both(found.unknown(psi))
    sizes, moves = both(member * jnp.abs(design.residuals(u))), both(member * found.moves)

    def sums(rows: tuple[Array, ...]) -> Array:
        t, b, tested, ends = rows
        damping = shared.damping(ends.transpose(1, 2, 0)).transpose(2, 0, 1)
        terms = jnp.stack([(ends * damping) ** 2, damping**3 * spare_share(b)[:, None, None]], 1)
        return jnp.einsum("nabm,ng->abmg", terms, setting.near.weights(t, b, tested))

    ends = jnp.stack([jnp.maximum(sizes - moves, 0), sizes + moves]).transpose(2, 0, 1)
    squares, slopes = sum_blocks(sums, (setting.t, design.b, setting.tested, ends), 1024)
    local = blend(root(squares / (slopes + epsilon()))) ** 2 + (0.03 * shared.corner[None]) ** 2
    local = local @ setting.near.tent.T
    least, most = (
        root(quadratic_forms(psi)(both(found.middle + sign * found.gap)) * size)
        * (1 + sign * 256 * epsilon())
        + epsilon() ** 2
        for sign, size in zip((-1, 1), local, strict=True)
    )
    holds = (found.holds[:count] & found.holds[count:])[:, None]
    excess = jnp.abs(both(u, -1) @ psi.T) + ridge_bias(-1)
    bias = jnp.where(holds, ridge_bias(1), jnp.inf)
    return Split(both(u) @ psi.T / 2, most, bias, excess), least


def prepare(sample: Sample, nodes: Nodes, hint: Array | None, key: Array) -> tuple[Setting, Array]:
    """The setting, and how far rounding moves each node's features."""
    tested = sample.rows.weight > 0
    if hint is None:
        held, hint = hold_out(sample, key)
        tested &= ~held
    # No smaller than the rows' own errors, nor than the arithmetic can resolve.
    total = root(jnp.sum(sample.rows.weight**2)) + 1
    resolvable = 16 * epsilon() * total * sample.features.size**0.5 / _RIDGE
    scale = jnp.clip(hint, jnp.maximum(300 * sample.blur(nodes) / total, resolvable), 1e3)

    stream = Stream.of(sample)
    whitener = Whitener.of(stream, _RIDGE * scale)
    b, y, error = map_blocks(
        lambda rows: whitener.rows(*sample.design(rows)), sample.rows, stream.block
    )
    scale = scale.reshape(1, 1)
    design = Design(b, y, error, whitener.inverse, _RIDGE * scale, _CORNER * scale)
    whole = design._replace(ridge=_ESTIMATE_RIDGE * scale)
    everything = jnp.where(sample.rows.weight > 0, 1.0, 0.0)[None]
    start = solve(whole, everything, jnp.zeros((1, stream.size)), 1.0)[0]

    psi, missed = whitener.apply(nodes.phi)
    gram = jnp.eye(stream.size) - design.prior[0]
    near = Neighbours.of(sample.features, sample.count, psi @ whole.invert(everything)[0], gram)
    return Setting(
        design, sample.rows.points.t, tested, psi, norm(nodes.phi).max(), near, start
    ), missed


@stage(Sample.work)
def robust_set(
    sample: Sample, nodes: Nodes, hint: Array | None, votes: Rank, key: Array, *, m: int
) -> ConfidenceSet:
    """The tube, for a noise scale that is given or taken from held-out rows."""
    first, second = jax.random.split(key)
    setting, missed = prepare(sample, nodes, hint, first)
    places, size = sample.places, sample.features.size

    def bands(draws: Array) -> Bounds:
        flips = jax.vmap(lambda k: signs(jax.random.fold_in(second, k), 1, places)[0])(draws)
        split, least = robust_split(setting, flips)
        return split.band(split._replace(scale=least).statistic(1.0))

    # Enough at a time to share each block of rows, and few enough to stay in the cache.
    together = max(
        min(32, block_size(size * size, 1 << 18)),
        block_size(max(len(places), size * size, len(nodes.phi)), 1 << 15),
    )
    together = min(together, block_size(len(places), 1 << 22))
    lower, upper = vote(map_blocks(bands, jnp.arange(m - 1, dtype=jnp.uint32), together), votes)
    tube = intersect((lower - missed, upper + missed), nodes.limits)
    return implied_by(tube, nodes.phi, jnp.nan_to_num(setting.design.inverse @ setting.start))
