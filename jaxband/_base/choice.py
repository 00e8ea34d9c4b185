"""The base class of what users choose: spaces, noise models, groups, kernels and methods.

Defining a subclass registers it. Its fields declare how they are saved and which flag sets them,
and the saved format, the command's parser and the list of supported pairs are derived from that.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, dataclass_transform

import jax
import numpy as np

from .. import _pickles
from .._core.fields import Reader
from .._core.tree import Node, static
from .flag import Flag

REGISTRY: dict[str, dict[str, type["Choice"]]] = {}
"""For each role, such as "space" or "noise", the concrete classes that have been defined."""

StandIn = Callable[[Any, dict[str, Any]], Any]


class Declaration(NamedTuple):
    """What a field declares. See `fixed` and `traced`."""

    read: Reader
    write: Callable[[Any], Any] | None
    added: bool
    flag: Flag | None
    stand_in: StandIn | None


def fixed(
    read: Reader,
    *,
    default: Any = dataclasses.MISSING,
    flag: Flag | None = None,
    write: Callable[[Any], Any] | None = None,
    added: bool = False,
    init: bool = True,
) -> Any:
    """Declare a hashable field that cannot be traced, because it shapes the compiled program.

    Args:
        read: Checks the field's value in a saved file and returns it. Its key there is the field's
            name, without a leading underscore.
        default: Without one, the argument and its flag are required.
        flag: The command-line flag that sets it.
        write: Converts it for saving, unless it is made of numbers, text, arrays and choices.
        added: Whether files of earlier releases lack it. `read` is then given None.
        init: False for a private field that the constructor derives.
    """
    metadata = {"static": True, "declared": Declaration(read, write, added, flag, None)}
    return dataclasses.field(default=default, init=init, repr=init, metadata=metadata)


def marker(read: Reader, *, init: Literal[False] = False, **options: Any) -> Any:
    """Declare a private `fixed` field that equality ignores. It is False until it is set."""
    metadata = fixed(read, **options).metadata
    return dataclasses.field(
        default_factory=bool, init=init, repr=False, compare=False, metadata=metadata
    )


def _positive(value: Any, _: dict[str, Any]) -> Any:
    valid = value is None or all(0 < item < math.inf for item in np.ravel(value))
    return value if valid else 1e-300


def traced(
    read: Reader,
    *,
    default: Any = dataclasses.MISSING,
    flag: Flag | None = None,
    added: bool = False,
    stand_in: StandIn | None = _positive,
) -> Any:
    """Declare a field that is a leaf of the pytree. The other arguments are those of `fixed`.

    A fit under `jit` accepts any value for it and only sets the band's status, so a file may hold
    a value that the constructor refuses. On loading, the constructor therefore gets
    `stand_in(value, all fields)`, by default a positive number, and the saved value is put back.
    With None, the constructor gets the saved value itself.
    """
    metadata = {"declared": Declaration(read, None, added, flag, stand_in)}
    return dataclasses.field(default=default, metadata=metadata)


def declarations(cls: type["Choice"]) -> dict[str, Declaration]:
    """The declared fields of a class, by attribute."""
    fields = dataclasses.fields(cls)
    return {f.name: f.metadata["declared"] for f in fields if "declared" in f.metadata}


def arguments(choice: Any) -> dict[str, Any]:
    """The arguments with which the constructor of a dataclass builds this instance."""
    return {
        field.name: getattr(choice, field.name)
        for field in dataclasses.fields(choice)
        if field.init
    }


def is_registered(cls: type) -> bool:
    """Whether this is the class that its name stands for in files and on the command line."""
    return any(classes.get(cls.__name__) is cls for classes in REGISTRY.values())


@dataclass_transform(frozen_default=True, field_specifiers=(fixed, marker, static, traced))
class Choice(Node):
    """A space, a noise model, a group, a kernel or a method.

    Its fields are its public arguments. What the rest of the package needs of it is in a companion
    object, its traits, so that none of that becomes public.

    A class that only shares code among others is defined with `abstract=True`. Neither it nor a
    subclass of a registered class is registered.
    """

    _role: ClassVar[str]
    _flags: ClassVar[tuple[Flag, ...]] = ()
    """Its flags that set no single field, such as the value of `--noise` that names it."""

    def __init_subclass__(cls, eq: bool = False, abstract: bool = False) -> None:
        super().__init_subclass__(eq)
        if not (abstract or any(map(is_registered, cls.__mro__))):
            REGISTRY.setdefault(cls._role, {}).setdefault(cls.__name__, cls)

    @classmethod
    def _examples(cls, rows: int) -> Sequence["Choice"]:
        """Instances for the contract tests and for advice, for a data set of so many rows.

        A space is small, on the domain (0, 1), with values around 0.5. Noise is of size about 0.1.
        """
        return ()

    @classmethod
    def _from_saved(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """The saved fields, with any argument of the constructor that follows from them."""
        return fields

    @classmethod
    def _from_flags(cls, given: dict[str, Any]) -> "Choice":
        """Build it from the command line.

        `given` has the constructor's arguments, and the values of `_flags` under their own names.
        """
        extra = {flag.dest for flag in cls._flags}
        return cls(**{name: value for name, value in given.items() if name not in extra})

    def _to_flags(self, length: Callable[[float], str]) -> dict[str, Any]:
        """The inverse of `_from_flags`, but for defaults. `length` writes a distance along x."""
        given = {
            name: getattr(self, name) for name, d in declarations(type(self)).items() if d.flag
        }
        return given | {flag.dest: flag.choices[0] for flag in self._flags if flag.choices}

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
