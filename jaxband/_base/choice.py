"""What the objects that users choose have in common."""

import contextlib
import dataclasses
from typing import Any

import jax

from .. import _pickles
from .._core.tree import Node


def arguments(choice: Any) -> dict[str, Any]:
    """What the constructor of a dataclass takes to build this one."""
    return {
        field.name: getattr(choice, field.name)
        for field in dataclasses.fields(choice)
        if field.init
    }


class Choice(Node):
    """A space, a noise model, a group or a method.

    Its fields are its public arguments. What the rest of the package needs of it is in a companion
    object, its traits, so that none of that becomes public.
    """

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle a public name and its arguments, which every later release accepts."""
        batched = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(self))
        if batched or not _pickles.is_public(type(self)):
            return super().__reduce_ex__(protocol)
        return _pickles.build, (type(self).__name__, arguments(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Derive the private fields again, as an earlier release had others."""
        for field in dataclasses.fields(self):  # An earlier release had fewer arguments too.
            if field.default_factory is not dataclasses.MISSING:
                self._set(**{field.name: field.default_factory()})
            elif field.default is not dataclasses.MISSING:
                self._set(**{field.name: field.default})
        self._set(**state)
        with contextlib.suppress(ValueError):  # A batch has values that no constructor takes.
            self._set(
                **vars(type(self)(**arguments(self)))
                | {k: v for k, v in state.items() if k != "_axes"}
            )
