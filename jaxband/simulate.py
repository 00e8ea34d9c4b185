"""Samplers for `jaxband.coverage`. Any JAX function with the same signature works too."""

from ._tools.curves import Curves
from ._tools.samplers import Errors, UniformInputs

__all__ = ["Curves", "Errors", "UniformInputs"]
