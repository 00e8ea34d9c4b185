"""Bound linear functions of a curve in a kernel's unit ball with ‖y − f(inputs)‖ ≤ R, online.

For a functional ℓ with values v on the sections at the inputs, every w gives |ℓf − w·y| ≤ R‖w‖ +
√(‖ℓ‖² − 2w·v + wᵀKw). A list of ridge fits only proposes w, and the bound is evaluated from K
itself, so rounding in the factors can only widen it.

Proof: docs/proofs/sections.md.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from ..._core.linalg import cholesky
from ..._core.numerics import AnyArray, Bounds, epsilon, norm, root, working
from ..._core.sums import row_sum, sum_error
from ..._core.tree import Node
from .triangles import Layers, Triangles

_STEP_MULTIPLES = (0.0, 0.25, 0.5, 0.7, 1.0, 1.4, 2.0)  # width
"""The multiples that are tried of the step that would be optimal at the optimal ridge."""
_SMALL, _FEW_ROWS, _USEFUL, _LATEST_ROWS = 256, 64, 2, 32  # width
"""Above a capacity of `_SMALL` and `_FEW_ROWS` rows, a query tries only `_USEFUL` ridges."""


class Budget(NamedTuple):
    """Bounds on the errors of the rows, and on those of the kernel's values."""

    radius: Array  # on the norm of the rows' errors; may be infinite
    limit: Array  # on each row's error; may be infinite
    rounding: Array  # on each value of the kernel


class RidgeFactors(Node):
    """For each ridge μ an inverse Cholesky factor G of K + μI. Rows include their weights."""

    ridges: Array  # (j,)
    floor: Array  # added to the ridges for each unit of weight², so that the factors stay finite
    factors: Triangles  # j layers
    gram: Triangles  # one layer: K below the diagonal, and half of K on it
    innovations: Array  # (j, n): G y, the standardised one-step prediction errors
    log_variances: Array  # (j, n): the log of each prediction's variance over the noise's
    solved: Array  # (j, n): GᵀG y
    y: Array  # (n,)
    weight: Array  # (n,)

    @staticmethod
    def empty(ridges: Array, capacity: int) -> "RidgeFactors":
        layers, floor = len(ridges), working(2 * epsilon() * max(capacity, 256))
        stacks = Triangles.zeros(layers, capacity), Triangles.zeros(1, capacity)
        shapes = [(layers, capacity)] * 3 + [(capacity,)] * 2
        return RidgeFactors(ridges, floor, *stacks, *(working(np.zeros(shape)) for shape in shapes))

    def grown(self, capacity: int) -> "RidgeFactors":
        """The factors padded to `capacity` rows, on the host."""

        def longer(leaf: AnyArray) -> Any:
            widths = [(0, 0)] * (leaf.ndim - 1) + [(0, capacity - leaf.shape[-1])]
            return np.pad(np.asarray(leaf), widths)

        stacks = self.factors.grown(capacity), self.gram.grown(capacity)
        rows = self.innovations, self.log_variances, self.solved, self.y, self.weight
        return RidgeFactors(self.ridges, self.floor, *stacks, *map(longer, rows))

    @property
    def cost(self) -> int:
        """The array elements that a query needs for each point."""
        return self.solved.size

    @property
    def _filled(self) -> Array:
        return jnp.sum(self.weight > 0)

    def absorb(
        self, index: Array, old: Array, new: Array, y: Array, weight: Array
    ) -> "RidgeFactors":
        """Extend the factors by b rows, given K against the `old` rows and among the `new`."""
        eye, ridges = jnp.eye(len(y)), self.ridges[:, None]
        z = self.factors.times(old, self._filled)
        left = new - z @ z.mT + eye * (ridges + self.floor * weight**2)[:, None]
        inverse = jax.vmap(cholesky)(left)[1].mT
        # A ridge whose factorisation fails gets likelihood 0, and proposes no more w.
        finite = jnp.isfinite(inverse).all(axis=(1, 2))[:, None]
        inverse = jnp.where(finite[..., None], inverse, 0)
        rows = -inverse @ self.factors.transposed_times(z, self._filled)
        rows = rows.at[..., index].set(inverse, mode="drop")
        forecast_errors = y - jnp.einsum("jbn,jn->jb", z, self.innovations)
        innovations = jnp.einsum("jab,jb->ja", inverse, forecast_errors)
        precision = jnp.where(finite, jnp.einsum("jbb->jb", inverse) ** 2 * ridges, 1)
        log_variances = jnp.where(finite, jnp.maximum(-jnp.log(precision), 0), jnp.inf)
        gram = old.at[:, index].set(jnp.tril(new) * (1 - eye / 2), mode="drop")
        return dataclasses.replace(
            self,
            factors=self.factors.with_rows(index, rows),
            gram=self.gram.with_rows(index, gram[None]),
            innovations=self.innovations.at[:, index].set(innovations, mode="drop"),
            log_variances=self.log_variances.at[:, index].set(log_variances, mode="drop"),
            solved=self.solved + jnp.einsum("jbn,jb->jn", rows, innovations),
            y=self.y.at[index].set(y, mode="drop"),
            weight=self.weight.at[index].set(weight, mode="drop"),
        )

    def forecasts(self) -> tuple[Array, Array]:
        """The misfit and log determinant of `Scores`, at these ridges and between each pair.

        A predictor between two ridges takes the mean of their predictions and log variances.
        """
        finite = jnp.isfinite(self.log_variances)
        log_variances = jnp.where(finite, self.log_variances, 0)
        errors = self.innovations * jnp.sqrt(self.ridges[:, None]) * jnp.exp(log_variances / 2)
        layers = np.eye(len(log_variances)).repeat(2, axis=0)
        shares = working(layers[1:] + layers[:-1]) / 2
        log_variances, broken = shares @ log_variances, shares @ ~finite.all(axis=1) > 0
        errors = jnp.abs(shares @ errors) + 16 * epsilon() * (shares @ jnp.abs(errors))
        misfit = root(row_sum((errors**2 * jnp.exp(-log_variances)).T)) * (1 + sum_error())
        return misfit, jnp.where(broken, jnp.inf, row_sum(log_variances.T) * (1 + sum_error()))

    def _allowance(self, length: Array, budget: Budget) -> Array:
        """The rounding error of the squared distance, for a w of this 1-norm.

        It is linear in the number of rows, because the errors of equal rows do not cancel.
        """
        return budget.rounding * (2 + length) ** 2 + epsilon() * self._filled / 2

    def _certify(self, w: Array, v: Array, square: Array, budget: Budget) -> Array:
        """The upper bound that each row of w proves."""
        products = self.gram.times(w, self._filled)[0]
        distance = jnp.maximum(square + 2 * jnp.sum(w * (products - v), -1), 0)
        distance += self._allowance(jnp.abs(w) @ self.weight, budget)
        fitted = w @ self.y + sum_error() * (jnp.abs(w) @ jnp.abs(self.y))
        return fitted + _noise(norm(w), jnp.abs(w).sum(-1), budget) + root(distance)

    def is_empty(self, budget: Budget) -> Array:
        """True only if some ridge proves that no curve of the ball fits."""
        w = -self.solved / (norm(self.solved)[:, None] + epsilon())
        return jnp.any(self._certify(w, jnp.zeros(()), jnp.zeros(()), budget) < 0)

    def _useful(self, squared_radii: Array) -> Layers:
        """The few ridges that would have bounded the latest rows best, as each arrived."""
        latest = jnp.arange(len(self.weight)) - self._filled
        latest = (latest < 0) & (latest >= -_LATEST_ROWS)
        variance = self.ridges[:, None] * jnp.expm1(self.log_variances) + epsilon()
        costs = jnp.sum(jnp.where(latest[None], jnp.log(squared_radii[:, None] * variance), 0), -1)
        runs = jnp.convolve(
            jnp.nan_to_num(stop_gradient(costs), nan=1e30, posinf=1e30), jnp.ones(_USEFUL), "valid"
        )
        return Layers(runs.argmin(), _USEFUL)

    def bounds(self, v: Array, square: Array, budget: Budget) -> Bounds:
        """Bounds on functionals with values v (b, n) on the sections, and these squared norms."""
        every, few = (functools.partial(self._bounds, v, square, budget, k) for k in (False, True))
        if len(self.weight) <= _SMALL:
            return every()
        # With few rows, or a limit on each, the best ridge varies much from point to point.
        return jax.lax.cond((self._filled < _FEW_ROWS) | jnp.isfinite(budget.limit), every, few)

    def _bounds(self, v: Array, square: Array, budget: Budget, few: bool) -> Bounds:
        typical = jnp.sum(self.weight**2) / jnp.maximum(self._filled, 1)
        ridges, regression = self.ridges + self.floor * typical, jnp.sum(self.innovations**2, -1)
        radius = jnp.where(jnp.isfinite(budget.radius), budget.radius, 0)
        squared_radii, solved = jnp.maximum(radius**2 / ridges + 1 - regression, 1e-4), self.solved
        layers = self._useful(squared_radii) if few else None
        if layers is not None:
            ridges, regression, squared_radii, solved = map(
                layers.of, (ridges, regression, squared_radii, solved)
            )
        z = self.factors.times(v, self._filled, layers)
        smoothers = self.factors.transposed_times(z, self._filled, layers)
        variance = jnp.maximum(square - jnp.sum(z * z, -1), 0) + budget.rounding
        step = jnp.sqrt(variance / squared_radii[:, None])

        # Choose w = ±smoother − t·solved by what it would prove if the factors were exact.
        sign = working([-1, 1])[:, None]
        t = working(_STEP_MULTIPLES)[:, None, None, None] * step[:, None]  # (multiples, j, side, b)

        def each(values: Array) -> Array:
            return values.reshape(len(solved), 1, -1)

        cross = each(jnp.einsum("jbn,jn->jb", smoothers, solved))
        length = each(jnp.sum(smoothers**2, -1)) - 2 * sign * t * cross
        length += t * t * each(jnp.sum(solved**2, -1))
        total, weighted = (
            each(jnp.abs(smoothers) @ scale) + t * each(jnp.abs(solved) @ scale)
            for scale in (jnp.ones_like(self.weight), self.weight)
        )
        distance = jnp.maximum(each(variance) + t * t * each(regression) - each(ridges) * length, 0)
        guess = (
            sign * each(solved @ v.T) - t * each(regression) + _noise(root(length), total, budget)
        )
        guess += root(distance + self._allowance(weighted, budget))
        guess = jnp.where(jnp.isnan(guess), jnp.inf, stop_gradient(guess))
        multiple, layer = jnp.divmod(guess.reshape(-1, 2, len(v)).argmin(axis=0), len(solved))

        point = jnp.arange(len(v))
        chosen = jnp.asarray(working(_STEP_MULTIPLES))[multiple] * step[layer, point]
        w = sign[..., None] * smoothers[layer, point] - chosen[..., None] * solved[layer]
        both = jnp.concatenate([-v, v]), jnp.tile(square, 2)
        upper = self._certify(w.reshape(2 * len(v), -1), *both, budget)
        return -upper[: len(v)], upper[len(v) :]


def _noise(length: Array, total: Array, budget: Budget) -> Array:
    """The most that the rows' errors can add to w·y, from the 2-norm and the 1-norm of w."""

    def product(bound: Array, size: Array) -> Array:
        known = jnp.isfinite(bound)
        return jnp.where(known, jnp.where(known, bound, 0) * size * (1 + sum_error()), jnp.inf)

    return jnp.minimum(product(budget.radius, length), product(budget.limit, total))
