"""Features that the user supplies as a JAX function, such as the last layer of a network.

A Python function may read a variable that changes later. So it is traced once, at the fit, and the
band keeps that program. The arrays that it reads become arguments of the program, so that bounds
are differentiable in them and new values compile nothing.
"""

import dataclasses
import hashlib
import math
import uuid
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

from .. import _pickles
from .._base.rows import Points
from .._base.space import Space
from .._core.numerics import (
    AnyArray,
    Scalar,
    epsilon,
    finite,
    namespace,
    precise,
    working,
    working_dtype,
)
from .._core.stages import stage
from .._core.tree import Node, as_static, static
from .basis import Basis, Functional, stored_error

_PROBES = 16  # cost


def _is_array(leaf: object) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray)


class Function(Node):
    """A callable as a pytree whose leaves are its arrays. Its other parts are static."""

    arrays: tuple[Any, ...]
    structure: Any = static()
    others: tuple[Any, ...] = static()  # None in the place of each array

    @staticmethod
    def of(function: Callable[..., Any]) -> "Function":
        if isinstance(function, Function):
            return function
        leaves, structure = jax.tree.flatten(function)
        # A number among a pytree's arguments is a parameter too, unless it may be a size.
        leaves = [np.asarray(leaf) if isinstance(leaf, float) else leaf for leaf in leaves]
        others = tuple(None if _is_array(leaf) else as_static(leaf) for leaf in leaves)
        return Function(tuple(filter(_is_array, leaves)), structure, others)

    @property
    def original(self) -> Any:
        """The callable itself."""
        arrays = iter(self.arrays)
        leaves = [next(arrays) if leaf is None else leaf for leaf in self.others]
        return jax.tree.unflatten(self.structure, leaves)

    def __call__(self, x: Any) -> Any:
        return self.original(x)

    def __reduce__(self) -> Any:
        return _pickles.same, (self.original,)

    def __repr__(self) -> str:
        function = getattr(original := self.original, "func", original)
        return str(getattr(function, "__name__", type(function).__name__))


@dataclasses.dataclass(frozen=True)
class Program:
    """The traced features of one input. Two programs are equal if they compute the same."""

    jaxpr: Jaxpr = dataclasses.field(compare=False, repr=False)
    digest: bytes
    shape: tuple[int, ...]  # of one input
    size: int  # of its features
    dtype: np.dtype[Any]

    def __call__(self, arrays: tuple[Any, ...], x: Array) -> Array:
        if self.dtype.itemsize > working_dtype().itemsize:
            raise ValueError(
                "This band's features were traced in float64, and JAX is now in float32. Ask it "
                "outside jit, or enable float64."
            )
        constants = len(self.jaxpr.constvars)
        program = jaxpr_as_fun(ClosedJaxpr(self.jaxpr, arrays[:constants]))
        features: Array = working(
            program(*arrays[constants:], x.reshape(self.shape).astype(self.dtype))[0]
        )
        return features


@precise
def trace(function: Function, shape: tuple[int, ...]) -> tuple[Program, tuple[Any, ...]]:
    """The program of the features at an input of this shape, and the arrays that it reads."""

    def flat(arrays: tuple[Any, ...], x: Array) -> Array:
        features = dataclasses.replace(function, arrays=arrays)(x)
        return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(features)]).astype(
            float
        )

    point = jax.ShapeDtypeStruct(shape, working_dtype())
    try:
        closed = jax.make_jaxpr(flat)(function.arrays, point)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"features must be a JAX function from one input, of shape {shape}, to a vector of "
            f"numbers: {error}"
        ) from error
    arrays = tuple(jnp.array(each) for each in (*closed.consts, *function.arrays))
    size = closed.out_avals[0].size
    program = Program(closed.jaxpr, b"", shape, size, working_dtype())
    shapes = tuple(jax.ShapeDtypeStruct(each.shape, each.dtype) for each in arrays)
    text = jax.jit(lambda arrays, x: program(arrays, x)).lower(shapes, point).as_text()
    if "callback" in text:  # The text does not show what a callback does.
        text += uuid.uuid4().hex
    return dataclasses.replace(program, digest=hashlib.sha256(text.encode()).digest()), arrays


@stage()
def _probe(arrays: tuple[Any, ...], inputs: Array, *, program: Program) -> Array:
    features: Array = jax.lax.stop_gradient(jax.vmap(program, (None, 0))(arrays, inputs))
    return features


class UserFeatures(Basis):
    """The user's features. A point's coordinates are its input, flattened."""

    arrays: tuple[Any, ...]
    probes: Array  # a few of the rows' inputs
    probed: Array  # their features, by which `load` recognises the function
    program: Program = static()

    @staticmethod
    def of(
        function: Function,
        shape: tuple[int, ...],
        x: AnyArray,
        misfit: Scalar | None,
        radius: Scalar | None,
    ) -> "UserFeatures":
        program, arrays = trace(function, shape)
        xp = namespace(x)
        probes = working(xp.asarray(x)[np.linspace(0, len(x) - 1, _PROBES).astype(int)])
        return UserFeatures(
            misfit, radius, arrays, probes, _probe(arrays, probes, program=program), program
        )

    @property
    def size(self) -> int:
        return self.program.size

    @property
    def dimension(self) -> int:
        return math.prod(self.program.shape)

    @property
    def holds_constants(self) -> bool:
        return False

    def locate(self, space: Space, x: AnyArray) -> tuple[Points, Any]:
        return Points(t := working(x)), stored_error(x, np.zeros(self.dimension), t)

    def restore(self, space: Space, points: Points) -> np.ndarray:
        return np.asarray(points.t, float)

    def _features(self, t: Array) -> Array:
        features: Array = jax.vmap(self.program, (None, 0))(self.arrays, t)
        return features

    def _with_rounding(
        self, function: Callable[[Array], Array], points: Points, error: Array
    ) -> tuple[Array, Array]:
        """Its values, and an estimate of their errors, from their change when x is rounded."""
        t = finite(points.t)
        frozen = jax.lax.stop_gradient(t)
        # The coordinates move with phases a golden angle apart, so that contrasts do not cancel.
        phases = np.pi * (3 - 5**0.5) * np.arange(self.dimension)
        moves = working([np.cos(phases), np.sin(phases)])[:, None] * (
            error + epsilon() * abs(frozen)
        )
        changes = jax.vmap(lambda move: jax.jvp(function, (frozen,), (move,))[1])(moves)
        change = 2 * jnp.abs(changes).sum(axis=0)
        phi = function(t)
        return phi, jax.lax.stop_gradient(4 * epsilon() * jnp.abs(phi) + jnp.abs(finite(change)))

    def values(self, points: Points, error: Array) -> Functional:
        return self._with_misfit(*self._with_rounding(self._features, points, error))

    def slopes(self, points: Points, error: Array, axis: int) -> Functional:
        def slope(t: Array) -> Array:
            found: Array = jax.jvp(self._features, (t,), (jnp.zeros_like(t).at[:, axis].set(1),))[1]
            return found

        return self._with_misfit(*self._with_rounding(slope, points, error), np.inf)
