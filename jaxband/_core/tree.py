"""Immutable dataclasses that are JAX pytrees."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import numpy as np

_T = TypeVar("_T")
_N = TypeVar("_N", bound="Node")


def static(*, default: Any = dataclasses.MISSING, init: bool = True) -> Any:
    """Declare a hashable field that is part of the compiled program, not a traced leaf."""
    return dataclasses.field(default=default, init=init, repr=init, metadata={"static": True})


def as_static(function: Callable[..., Any]) -> Any:
    """A callable in a form that can be hashed, as a static value must be."""
    try:
        hash(function)
    except TypeError:
        return functools.partial(function)
    return function


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Node:
    """Subclasses become frozen dataclasses and pytrees.

    Unflattening skips ``__init__``: JAX rebuilds trees around tracers and placeholders,
    which argument checks must never see. ``eq=True`` compares by value; the default is by
    identity, which keeps a node that holds arrays hashable.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, eq: bool = False) -> None:
        dataclasses.dataclass(frozen=True, eq=eq, init="__init__" not in vars(cls))(cls)
        fields = dataclasses.fields(cls)
        fixed = [field.name for field in fields if field.metadata.get("static")]
        traced = [field.name for field in fields if field.name not in fixed]

        def flatten(node: Node) -> tuple[list[Any], tuple[Any, ...]]:
            value = node.__dict__.__getitem__
            return list(map(value, traced)), tuple(map(value, fixed))

        def with_keys(node: Node) -> tuple[list[Any], tuple[Any, ...]]:
            leaves, values = flatten(node)
            return list(zip(map(jax.tree_util.GetAttrKey, traced), leaves, strict=True)), values

        def unflatten(values: tuple[Any, ...], leaves: Any) -> Node:
            return cls._assemble(dict(zip(fixed + traced, (*values, *leaves), strict=True)))

        jax.tree_util.register_pytree_with_keys(cls, with_keys, unflatten, flatten)

    def __deepcopy__(self, _: Any) -> Self:
        return self

    @classmethod
    def _assemble(cls, values: dict[str, Any]) -> Self:
        node = object.__new__(cls)
        node._set(**values)
        return node

    def _set(self, **values: Any) -> None:
        """Store checked values during construction."""
        self.__dict__.update(values)


def unchecked(node: _N, **values: Any) -> _N:
    """A copy with some fields replaced, without running the constructor's checks."""
    return node._assemble(vars(node) | values)


def is_traced(tree: Any) -> bool:
    """Whether any leaf is abstract, so that its value cannot be checked on the host."""
    kinds = set(map(type, jax.tree_util.tree_leaves(tree)))
    return any(issubclass(kind, jax.core.Tracer) for kind in kinds)


def on_host(tree: _T) -> _T:
    """The tree with its concrete JAX arrays as NumPy's, whose arithmetic needs no compiling."""

    def fetch(leaf: Any) -> Any:
        concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
        return np.asarray(leaf) if concrete else leaf

    if isinstance(tree, np.ndarray):
        return tree
    return jax.tree.map(fetch, tree)
