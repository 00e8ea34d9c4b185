"""The registry of spaces, noise models, groups, kernels and methods, with all of them loaded."""

import importlib
import pkgutil
from typing import Any

from .. import _model
from .._base.choice import REGISTRY
from .._base.saved import read, write
from .._linear import terms as terms
from .._paper import methods as methods
from .._replicates import implied as implied

__all__ = ["EXAMPLE_ROWS", "classes", "examples", "read", "write"]

EXAMPLE_ROWS = 120

for _module in pkgutil.iter_modules(_model.__path__):
    importlib.import_module(f"{_model.__name__}.{_module.name}")


def classes(role: str) -> list[Any]:
    """The concrete classes of a role, in the order of their names."""
    return [cls for _, cls in sorted(REGISTRY[role].items())]


def examples(role: str, rows: int = EXAMPLE_ROWS) -> list[Any]:
    """The examples that those classes declare, for a data set of so many rows."""
    return [example for cls in classes(role) for example in cls._examples(rows)]
