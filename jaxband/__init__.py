"""Guaranteed simultaneous confidence bands for a regression curve, on JAX."""

import ast
import importlib
import sys
from pathlib import Path
from typing import Any

from ._pickles import OldModules

__version__ = "0.4.0"

sys.meta_path.append(OldModules)

# __init__.pyi lists the exports. They load on first use, so `jaxband --help` does not wait for JAX.
_MODULES = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'jaxband' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return __all__
