"""The names that pickles hold. This module keeps its name and its functions in every release.

Pickles now hold only public names, this module's functions, and a band's versioned document.
Those of 0.1.0 and 0.2.0 hold private classes, under modules that are gone: all of those names are
here. It imports the rest of jaxband only when a pickle is opened.
"""

import functools
import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _find(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"jaxband{module}"), name)


def is_public(cls: type) -> bool:
    """Whether `build` can find this class."""
    return getattr(sys.modules["jaxband"], cls.__name__, None) is cls


def build(name: str, arguments: dict[str, Any]) -> Any:
    """A public object, from its name and the arguments of its constructor."""
    return _find("", name)(**arguments)


def same(value: Any) -> Any:
    """The value itself. It stands for a private wrapper, which a constructor adds again."""
    return value


def measured(ends: tuple[Any, ...], unit: str) -> Any:
    """A domain in a physical unit."""
    return _find("._base.box", "Measured").of(ends, unit)


def band(document: dict[str, Any], functions: dict[str, Any]) -> Any:
    """A band, from a document of any format version and the user's own functions."""
    found = _find("", "Band")(*_find("._band.document", "from_pickle")(document, functions))
    return _find("._band.band", "holding_together")(found, document.get("together"))


_OLD_MODULES = {
    "_advice": "diagnose",
    "_core": "box",
    "_engine": "mixtures running sample",
    "_extremes": "",
    "_features": "base sections spectral",
    "_methods": "base direct paper sequence",
    "_model": "axis box implied method",
    "_noise": "base bounded gaussian groups invariant robust",
    "_regions": "base direct sectioned windowed",
    "_simulate": "curves report samplers",
    "_solvers": "interior ladder lens spectrum triangles",
    "_spaces": "bandlimited base kernel_ball kernels spectral",
    "_units": "box",
}
_OLD_NAMES = {
    f"jaxband.{folder}.{name}".rstrip(".")
    for folder, names in _OLD_MODULES.items()
    for name in ("", *names.split())
}

_MOVED = {
    "Anchors": "._paper.result",
    "AnyCurve": "._replicates.implied",
    "Axis": "._base.axis",
    "Cycle": "._base.axis",
    "Box": "._base.box",
    "Coverage": "._tools.report",
    "Curves": ".simulate",
    "Diagnosis": "._tools.findings",
    "Errors": ".simulate",
    "Extremum": "._band.extremum",
    "Finding": "._tools.findings",
    "Inherited": "._replicates.implied",
    "LogAxis": "._base.axis",
    "Measured": "._base.box",
    "Shifted": "._replicates.implied",
    "SignedPermutations": "._model.groups",
    "UniformInputs": ".simulate",
}
"""The classes that live on, beside the public ones."""

_KERNEL = "detail:half_waves anchors:sections mix:whitening coarseness:rounding"
_PARTS_OF_0_2 = {
    "Anchors": ("anchors", ""),
    "ConfidenceSet": ("set", ""),
    "DirectRegion": ("direct", ""),
    "Energy": ("energy", ""),
    "Fitted": ("fit", "evidence:set"),
    "Ladder": ("ladder", ""),
    "Lens": ("lens", ""),
    "Level": ("level", ""),
    "Mixture": ("mixture", "kind:noise"),
    "NormRegion": ("norm", ""),
    "OwnKernelFeatures": ("own kernel", _KERNEL),
    "Part": ("rows", ""),
    "Polytope": ("polytope", ""),
    "Running": ("regression", ""),
    "Sectioned": ("sections", ""),
    "Sequence": ("sequence", "running:regression"),
    "SpectralFeatures": (
        "chebyshev",
        "detail:half_waves coefficients:series indices:products magnitude:length "
        "truncation:remainder slope_truncation:slope_remainder",
    ),
    "Spectrum": ("spectrum", ""),
    "StationaryFeatures": ("stationary", _KERNEL),
    "Triangles": ("triangles", ""),
    "Tube": ("tube", "psi:nodes"),
    "Windowed": ("windows", "phi:nodes"),
}
"""For each class its kind in format version 3, and the attributes that have another key there."""
_RELICS = {*_PARTS_OF_0_2, "Data", "Rows", "KernelFeatures", "Outcome", "Points", "Sample"}


class _Relic:
    """Stands in for a class that is gone, and only keeps what the pickle gives it."""

    def __new__(cls, *items: Any) -> "_Relic":
        relic = super().__new__(cls)
        vars(relic).update({"items": items} if items else {})  # Those of a named tuple.
        return relic


class _BoxOf01:
    """It had a flag for dates."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = "dates" if state["dated"] else None
        vars(self).update(lower=state["lower"], upper=state["upper"], kind=kind)
        self.__class__ = _find(_MOVED["Box"], "Box")


@functools.cache
def _old_class(module: str, name: str) -> Any:
    if (module, name) == ("jaxband._core.box", "Box"):
        return _BoxOf01
    if name in _MOVED or name in _find("", "__all__"):
        return _find(_MOVED.get(name, ""), name)
    if name in _RELICS:
        return type(name, (_Relic,), {})
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def old_classes(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module in which pickles look for classes."""
    return functools.partial(_old_class, module)


class OldModules:
    """Makes the modules that are gone. It comes last in `sys.meta_path`, so that it hides none."""

    @classmethod
    def find_spec(cls, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = cls
        return ModuleSpec(name, loader, is_package=True) if name in _OLD_NAMES else None

    @staticmethod
    def create_module(_: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_classes(module.__name__)


def _tagged(value: Any) -> Any:
    """An object of 0.1.0 as format version 1 has it."""
    if isinstance(value, tuple):
        return list(map(_tagged, value))
    if hasattr(value, "isoformat"):
        return {"date": value.isoformat()}
    if type(value).__module__.startswith("jaxband"):
        fields = {k: _tagged(v) for k, v in vars(value).items() if k not in ("_given", "_frozen")}
        return {"type": type(value).__name__, "fields": fields}
    return {"function": True} if callable(value) else value


def _keyed(value: Any) -> Any:
    """An object of 0.2.0 as format version 3 has it."""
    if isinstance(value, tuple):
        return list(map(_keyed, value))
    if type(value).__name__ not in _PARTS_OF_0_2:
        return None if isinstance(value, float) and value == float("inf") else value
    kind, renamed = _PARTS_OF_0_2[type(value).__name__]
    keys = dict(pair.split(":") for pair in renamed.split())
    fields = {keys.get(name, name): _keyed(item) for name, item in vars(value).items()}
    return fields | {"kind": kind}


def old_document(state: dict[str, Any], choices: dict[str, Any]) -> dict[str, Any]:
    """From the attributes of a band of 0.1.0 or 0.2.0, and its choices as a file has them."""
    if "_outcome" in state:
        fields = {name: _tagged(value) for name, value in state.items()}
        return {"version": 1, "band": {"type": "Band", "fields": fields}}
    rows, *rest = state["_data"].items
    points, *columns = rows.items
    t, x, *_ = points.items
    keys = "t", "x", "y", "error", "weight", "shift", "grain", "weight_unit", "fault"
    return choices | {
        "version": 3,
        "precision": str(columns[0].dtype),
        "confidence": state["confidence"],
        "m": state["m"],
        "data": dict(zip(keys, (t, x, *columns, *rest), strict=True)),
        "fit": _keyed(state["_fit"]),
        "sequence": _keyed(state["_sequence"]),
    }
