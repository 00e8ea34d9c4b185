"""What the package needs of a method, and the default one. A route does the method's work."""

from collections.abc import Sequence
from typing import NamedTuple

from .choice import Choice
from .flag import Flag


class Method(Choice, abstract=True):
    """How a confidence set becomes a band."""

    _role = "method"

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Choice]:
        return [cls()]

    def _traits(self) -> "MethodTraits":
        raise ValueError(f"{type(self).__name__} is not one of jaxband's methods.")


class MethodTraits(NamedTuple):
    """What a summary says of a method."""

    assumption: str  # on the inputs
    advice: list[str]  # what about the method keeps a band wide


class Direct(Method, eq=True):
    """The tightest method, for any inputs that are independent of the noise.

    Example:
        >>> band.method == jb.Direct()
        True
    """

    _flags = (Flag("--method", choices=("direct",)),)

    def _traits(self) -> MethodTraits:
        return MethodTraits("are independent of the noise", [])


def method_traits(method: Method) -> MethodTraits:
    """The traits of any method."""
    return method._traits()
