"""A confidence region for the coefficients, and the bounds that it gives on any linear question.

It has two parts, which hold on one event. Some targets have intervals of their own. And the
coefficients lie in at least q of some ellipsoids. A question is bounded by the ellipsoids alone,
and also as a combination of the two nearest targets plus a small rest.
Proof: docs/proofs/linear.md, "Any question".
"""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.ellipsoid_in_ball import EllipsoidInBall
from .._core.fields import expect
from .._core.numerics import Bounds, epsilon, finite, intersect, norm, root, working
from .._core.order import Rank, kth_largest
from .._core.tree import Node
from .._kernel.sets.halves import combine_bands
from .collinear import estimable, unseen_part
from .design import Design
from .regression import Problem, Solved

_PARALLEL = 1e-4  # width
"""Two targets whose squared sine is smaller than this are not combined."""
_ELLIPSOID_MARGIN = 2.5  # width
"""In the statistic, an ellipsoid's radius is measured against √r plus this many deviations."""


class Ellipsoids(Node):
    """Balls in the whitened coordinates of one fit: ‖R(a − coefficients) − center‖ ≤ radius."""

    inverse: Array  # R⁻¹
    coefficients: Array
    centers: Array  # (draws, size)
    radii: Array  # (draws,), infinite for a draw that gives none

    def bounds(self, phi: Array) -> Bounds:
        """Each draw's bounds, shape (draws, questions)."""
        psi = phi @ self.inverse
        middle = phi @ self.coefficients + self.centers @ psi.T
        lost = jnp.where(jnp.isfinite(self.radii), 0, jnp.inf)[:, None]
        reach = finite(self.radii)[:, None] * norm(psi) + lost
        return middle - reach, middle + reach


class Region(Node):
    """Statements about the true coefficients that all hold at once, with the planned risk."""

    ellipsoids: tuple[Ellipsoids, ...]  # one family for each ridge
    absent: Array  # (draws, size): 1 for a column that a half of that draw's rows lacks
    rank: Rank  # q
    targets: Array  # (targets, size)
    lower: Array
    upper: Array
    kept: Array  # as in `Solved`, and so are the next three
    scale: Array
    null: Array
    magnitude: Array
    members: Array  # (balls, size)
    radii: Array  # (balls,)
    estimate: Array
    finite_features: Array  # 1 if every row had finite features

    @staticmethod
    def of(
        problem: Problem,
        solved: Solved,
        ellipsoids: list[Ellipsoids],
        targets: Array,
        bounds: Bounds,
        absent: Array | None = None,
        rank: Rank | None = None,
    ) -> "Region":
        members, radii = problem.design.balls()
        known = estimable(targets, solved.scale, solved.null) & solved.resolved
        unseen = unseen_part(targets, solved.scale, solved.null)
        bounds = bounds[0] - unseen, bounds[1] + unseen
        ellipsoids = [
            dataclasses.replace(each, radii=jnp.where(solved.resolved, each.radii, jnp.inf))
            for each in ellipsoids
        ]
        # With a ball, the fit at the larger ridge is shown unless the data are far more precise.
        sizes = jnp.stack(
            [kth_largest(e.radii, rank or 1) * norm(e.inverse, (0, 1)) for e in ellipsoids]
        )
        estimate = jnp.stack([each.coefficients for each in ellipsoids])[sizes.argmin()]
        return Region(
            tuple(ellipsoids),
            jnp.zeros((1, problem.design.size)) if absent is None else absent,
            rank or Rank.exactly(1),
            targets * solved.kept,
            jnp.where(known & ~jnp.isnan(bounds[0]), bounds[0], -jnp.inf),
            jnp.where(known & ~jnp.isnan(bounds[1]), bounds[1], jnp.inf),
            solved.kept,
            solved.scale,
            solved.null,
            solved.magnitude,
            jnp.asarray(working(members)),
            radii / problem.unit,
            estimate,
            solved.valid.astype(jnp.int32),
        )

    @property
    def width(self) -> int:
        """About how many numbers one question holds at a time."""
        return 4 * len(self.absent) + len(self.targets) + len(self.kept)

    def _by_ellipsoids(self, phi: Array) -> Bounds:
        lower, upper = functools.reduce(intersect, (each.bounds(phi) for each in self.ellipsoids))
        unseen = self.absent @ working(phi != 0).T > 0
        lost = jnp.where(unseen, jnp.inf, 0)
        return combine_bands((lower - lost, upper + lost), self.rank)

    def _by_balls(self, phi: Array) -> Bounds:
        """What the balls alone say, of a question that involves no free coefficient."""
        reach = norm(phi[:, None] * self.members) @ self.radii * (1 + 8 * epsilon())
        free = (phi * (1 - self.members.sum(axis=0)) != 0).any(axis=1)
        reach = jnp.where(free, jnp.inf, reach)
        return -reach, reach

    def _nearest_pair(self, phi: Array, among: slice) -> tuple[Array, Array]:
        """The two targets that promise the narrowest bound, and their weights in each question."""
        family = self.ellipsoids[-1]
        psi, targets = phi @ family.inverse, self.targets[among] @ family.inverse
        lengths = norm(targets)
        lengths = jnp.where(lengths > 0, lengths, 1)
        directions = targets / lengths[:, None]

        # The choice is made on unit vectors. Any choice is valid, so it carries no derivative.
        reach = stop_gradient((self.upper - self.lower)[among] / (2 * lengths))
        usable, reach = jnp.isfinite(reach), finite(reach)
        radius = stop_gradient(kth_largest(family.radii, self.rank))
        radius = jnp.where(jnp.isfinite(radius), radius, 10 * reach.max())
        fixed, length = stop_gradient((directions, norm(psi)[:, None]))
        cosines = stop_gradient(psi) @ fixed.T / jnp.where(length > 0, length, 1)
        first = jnp.where(usable, jnp.abs(cosines), -1).argmax(axis=1)
        nearest = jnp.take_along_axis(cosines, first[:, None], 1)
        overlap = fixed[first] @ fixed.T
        weights = _weights(nearest, cosines, overlap)
        rest = 1 - nearest**2 - weights[1] ** 2 * (1 - overlap**2)
        cost = jnp.abs(weights[0]) * reach[first][:, None] + jnp.abs(weights[1]) * reach
        second = jnp.where(usable, cost + radius * root(rest), jnp.inf).argmin(axis=1)

        pair = jnp.stack([first, second])
        along = jnp.sum(directions[pair] * psi, axis=-1)
        weights = _weights(
            along[0], along[1], jnp.sum(directions[first] * directions[second], axis=-1)
        )
        return pair + (among.start or 0), jnp.stack(weights) / lengths[pair]

    def bounds(self, phi: Array, among: slice = slice(None)) -> Bounds:
        """Bounds on φ·a for each row of φ, with the help of the targets in the range `among`."""
        known, given, phi = estimable(phi, self.scale, self.null), phi, phi * self.kept
        if not len(self.targets[among]):
            lower, upper = self._by_ellipsoids(phi)
        else:
            pair, weights = self._nearest_pair(phi, among)
            parts = weights[..., None] * self.targets[pair]
            both = self._by_ellipsoids(jnp.concatenate([phi, phi - parts.sum(axis=0)]))
            (lower, below), (upper, above) = (jnp.split(each, 2) for each in both)
            ends = self.lower[pair], self.upper[pair]
            products = [weights * finite(end) for end in ends]
            lost = stop_gradient(8 * epsilon() * jnp.abs(parts).sum(axis=0) @ self.magnitude)
            lost = jnp.where(jnp.isfinite(ends[1] - ends[0]).all(axis=0), lost, jnp.inf)
            below += jnp.minimum(*products).sum(axis=0) - lost
            above += jnp.maximum(*products).sum(axis=0) + lost
            lower, upper = intersect((lower, upper), (below, above))
        lost = stop_gradient(4 * epsilon() * jnp.abs(phi) @ self.magnitude)
        lost += unseen_part(given, self.scale, self.null)
        bounds = jnp.where(known, lower - lost, -jnp.inf), jnp.where(known, upper + lost, jnp.inf)
        return intersect(bounds, self._by_balls(given)) if len(self.radii) else bounds

    def check(self, design: Design, sizes: dict[str, int]) -> None:
        """Refuse a saved region that does not fit the design."""
        counts = design.target_ranges()[-1].stop, len(design.balls()[0])
        found = len(self.targets), len(self.radii)
        expect(counts == found and 1 <= len(self.ellipsoids) <= 2, "a whole region")
        expect(1 <= self.rank.k <= len(self.absent), "a rank among the draws")

    def is_empty(self) -> Any:
        """Whether it is proven that no coefficients within the balls fit the data."""
        negative = jnp.any(jnp.concatenate([each.radii for each in self.ellipsoids]) < 0)
        if not len(self.radii):
            return negative
        probes = self.members * self.ellipsoids[0].coefficients
        lower, upper = self.bounds(probes)
        return negative | jnp.any(lower > upper) | jnp.any(self.lower > self.upper)


class BallRegion(Node):
    """A sequence's region: the coefficients in the unit ball that fit the rows closely enough."""

    intersection: EllipsoidInBall
    estimate: Array

    @property
    def width(self) -> int:
        """About how many numbers one question holds at a time."""
        return 4 * len(self.estimate)

    @property
    def magnitude(self) -> Array:
        return jnp.ones_like(self.estimate)

    def bounds(self, phi: Array, among: slice = slice(None)) -> Bounds:
        """Bounds on φ·a for each row of φ."""
        return self.intersection.bounds(phi)

    def check(self, design: Design, sizes: dict[str, int]) -> None:
        """Refuse a saved region that does not fit the design."""
        expect(sizes["k"] >= sizes["r"] and len(design.balls()[0]) == 1, "a whole region")


def _weights(first: Array, second: Array, overlap: Array) -> tuple[Array, Array]:
    """Least squares on two unit vectors, from their products with the response and each other."""
    apart = 1 - overlap**2 > _PARALLEL
    other = jnp.where(apart, (second - overlap * first) / jnp.where(apart, 1 - overlap**2, 1), 0)
    return first - other * overlap, other


def ellipsoid_factor(trace: Array) -> Array:
    """The factor on an ellipsoid's root mean square radius in the statistic.

    It makes the ellipsoid exceed a threshold far less often than the largest of the targets does.
    """
    rank = jnp.maximum(trace, 1)
    return (1 + _ELLIPSOID_MARGIN / jnp.sqrt(rank)) / jnp.sqrt(2 * jnp.log(8 * rank))
