"""Linear models on the user's own features, and factors."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks, saved
from .._base.box import Box
from .._base.choice import fixed, traced
from .._base.space import Space, UnitCurve
from .._core.fields import listed, of_type, optional, real, within
from .._core.numerics import AnyArray, Scalar, namespace, norm
from .._core.tree import is_traced, unchecked
from .._linear.basis import Affine, Basis, Levels
from .._linear.boxes import ArrayBox, Label, LabelBox, check_levels, levels_in
from .._linear.functions import Function, UserFeatures
from .._linear.traits import Block, HasBasis

LEVELS = optional(listed(of_type(str, int, float, bool)))


def norm_bound_field() -> Any:
    """Declare the optional bound on a linear model's coefficients."""
    return traced(optional(real), default=None)


def misfit_field() -> Any:
    """Declare how far the curve may be from a linear model."""
    return traced(optional(real), default=None)


class StatedSizes(HasBasis):
    """A linear model with an optional `norm_bound` and `misfit`."""

    takes_norm_bound = True

    def __init__(self, space: Any) -> None:
        super().__init__(space)
        self.holds_constants = space.norm_bound is None and getattr(space, "features", None) is None

    @staticmethod
    def checked_misfit(misfit: Any) -> Any:
        """None for no misfit."""
        misfit = None if misfit is None else checks.nonnegative("misfit", misfit)
        return misfit if is_traced(misfit) or misfit else None

    @abc.abstractmethod
    def model(self) -> str:
        """What the curve is, in words."""

    def is_valid(self) -> Any:
        bound, misfit = self.space.norm_bound, self.space.misfit
        xp, bound, misfit = (
            namespace(bound, misfit),
            1 if bound is None else bound,
            0 if misfit is None else misfit,
        )
        return xp.isfinite(bound + misfit) & (bound > 0) & (misfit >= 0)

    def assumption(self) -> str:
        text, bound, misfit = self.model(), self.space.norm_bound, self.space.misfit
        if bound is not None:
            text += f", with coefficients of norm at most {bound:g}"
        return f"is {text}" if misfit is None else f"is within {misfit:g} of {text}"

    def random_coefficients(self, key: Array, shape: tuple[int, ...], boundary: bool) -> Array:
        """Coefficients within the bound on their norm, or else of sizes that add up to 0.7."""
        drawn = jax.random.normal(key, shape)
        if (bound := self.space.norm_bound) is None:
            return 0.7 * drawn / jnp.abs(drawn).sum(axis=-1, keepdims=True)
        return drawn * bound * (1 - 1e-6 if boundary else 0.5) / norm(drawn.ravel())

    def random_misfit(self, key: Array, t: Array) -> Any:
        """A wave of the stated size, which the model cannot follow."""
        if (misfit := self.space.misfit) is None:
            return 0.0
        return (1 - 1e-6) * misfit * jnp.sin(9 * t.sum(axis=1) + 7 * jax.random.uniform(key))


class Linear(Space, eq=True):
    """Linear combinations of features of the input. It needs no bound on the coefficients.

    An input may be a number or an array of any shape, and the band holds at every input, provided
    that the curve is such a combination there. The features must be fixed without looking at these
    y: train a network on other rows.

    Args:
        features: A JAX function from one input, as floats, to a vector. No constant is added. If it
            is a pytree, such as a `jax.tree_util.Partial` or an Equinox module, the bounds are
            differentiable in its arrays, and new values of them compile nothing. By default the
            features are a constant and the columns of x.
        norm_bound: A bound on the Euclidean norm of the coefficients. It gives finite bounds with
            collinear features or few rows, and `sequential` needs it.
        misfit: As for `Polynomial`.
        shape: That of one input. It is read from the first rows, but a band of `sequential` needs
            it to be asked before those or carried through a `scan`. `coverage` takes () without it.

    Example:
        >>> import jax.numpy as jnp
        >>> waves = jb.Linear(lambda x: jnp.array([jnp.sin(6 * x), jnp.cos(6 * x)]))
        >>> lower, upper = jb.fit(x, y, waves)(3.0)
        >>> bool(lower < np.sin(18) < upper < lower + 0.15)
        True
    """

    features: Any = traced(optional(saved.function("features")), default=None, stand_in=None)
    norm_bound: Scalar | None = norm_bound_field()
    misfit: Scalar | None = misfit_field()
    shape: Any = fixed(optional(listed(within(1, 1e7, int), empty=True)), default=None)

    def __post_init__(self) -> None:
        if self.features is not None and not callable(self.features):
            raise ValueError(
                "features must be a function from one input to its features. If you have the "
                "features as an array, pass that as x, with Linear(lambda row: row)."
            )
        shape = self.shape
        if shape is not None:
            shape = tuple(
                checks.count("shape", size) for size in np.atleast_1d(np.array(shape, int))
            )
        self._set(
            features=None if self.features is None else Function.of(self.features),
            norm_bound=checks.optional_positive("norm_bound", self.norm_bound),
            misfit=StatedSizes.checked_misfit(self.misfit),
            shape=shape,
        )

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [cls()]

    def _traits(self) -> "_LinearTraits":
        return _LinearTraits(self)


class _LinearTraits(StatedSizes):
    has_domain = False

    def __init__(self, space: Linear) -> None:
        super().__init__(space)
        self.awaits_inputs = space.shape is None

    def points(self, name: str, x: Any) -> Any:
        if self.awaits_inputs:
            raise ValueError(
                "This band has no rows yet, so the shape of an input is not known. State it, as in "
                "Linear(shape=3, ...), or shape=() for a number."
            )
        return super().points(name, x)

    @property
    def _shape(self) -> tuple[int, ...]:
        shape: tuple[int, ...] = self.space.shape or ()
        return shape

    @property
    def domain(self) -> tuple[Any, ...]:
        return (0.0, 1.0)

    @property
    def box(self) -> Box:
        return ArrayBox.of_shape(self._shape)

    def for_inputs(self, x: Any) -> Space:
        if self.space.shape is not None:
            return self.space
        shape = jnp.shape(jnp.asarray(x))[1:] if is_traced(x) else np.shape(x)[1:]
        if 0 in shape:
            raise ValueError(f"x has no columns: its shape is {np.shape(x)}.")
        space: Space = unchecked(self.space, shape=tuple(shape))
        return space

    def basis_kind(self) -> str:
        return "affine" if self.space.features is None or self.awaits_inputs else "user features"

    def basis(self, x: AnyArray, present: AnyArray) -> Basis:
        sizes = self.space.misfit, self.space.norm_bound
        if self.basis_kind() == "affine":
            return Affine.of(x, present, *sizes)
        return UserFeatures.of(self.space.features, self._shape, x, *sizes)

    def model(self) -> str:
        if self.space.features is None:
            return "a constant plus a linear function of the inputs"
        return "a linear combination of the given features"

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        features: Callable[[Array], Array] = self.space.features or (lambda x: jnp.append(1.0, x))
        own, wobble = jax.random.split(key)

        def curve(t: Array) -> Array:
            found = jax.vmap(features)(((t + 1) / 2).reshape(len(t), *self._shape))
            phi = jnp.column_stack([part.reshape(len(t), -1) for part in jax.tree.leaves(found)])
            values = phi @ self.random_coefficients(own, phi.shape[1:], boundary)
            return values + self.random_misfit(wobble, t)

        return curve


class Factor(Space, eq=True):
    """One value for each level of a column of labels, alone or as a term of an `Additive` model.

    Args:
        levels: The labels, as text or numbers. By default those that occur in the data. A traced
            column needs them.

    Example:
        >>> band = jb.fit(np.where(x < 0.5, "early", "late"), y, jb.Factor())
        >>> bool(band.difference("early", "late")[0] > 1)
        True
    """

    levels: tuple[Label, ...] | None = fixed(LEVELS, default=None)

    def __post_init__(self) -> None:
        if self.levels is not None:
            self._set(levels=check_levels("levels", self.levels))

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [cls((0.0, 0.5, 1.0))]

    def _traits(self) -> "FactorTraits":
        return FactorTraits(self)


class FactorTraits(HasBasis):
    """Its points are the numbers of its levels."""

    has_domain, holds_constants = False, True

    @property
    def domain(self) -> tuple[Any, ...]:
        return (0.0, 1.0)

    @property
    def box(self) -> Box:
        return LabelBox.of_levels(self.space.levels or (0, 1))

    @property
    def memory_axes(self) -> int:
        return 0

    def for_inputs(self, x: Any, name: str = "x") -> Space:
        space: Space = unchecked(self.space, levels=self.space.levels or levels_in(name, x))
        return space

    def blocks(self) -> tuple[Block, ...]:
        return (Block("Factor", None, 0),)

    def basis_kind(self) -> str:
        return "levels"

    def basis(self, x: AnyArray, present: AnyArray) -> Basis:
        return Levels(None, None, len(self.space.levels or (0, 1)))

    def is_valid(self) -> Any:
        return True

    def assumption(self) -> str:
        return "has one value for each level"

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        count = len(self.space.levels or (0, 1))
        values = jax.random.uniform(key, (count,), minval=-1.0)

        def curve(t: Array) -> Array:
            codes = jnp.clip((t[:, 0] + 1) / 2 * count, 0, count - 1).astype(jnp.int32)
            return jnp.where(jnp.isnan(t[:, 0]), jnp.nan, values[codes])

        return curve
