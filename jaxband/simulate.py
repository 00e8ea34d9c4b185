"""Samplers for `jaxband.coverage`. Any JAX function with the same signature works too."""

from ._simulate.curves import Curves
from ._simulate.samplers import Errors, UniformInputs

__all__ = ["Curves", "Errors", "UniformInputs"]
