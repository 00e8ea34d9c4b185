"""A band as plain values and arrays, in format version 5. Each route describes its own part."""

import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .. import _pickles
from .._base.route import Record
from .._base.rows import Data, Points, Rows
from .._base.space import box_of
from .._base.units import settings_fault
from .._core.fields import (
    INTEGER,
    NUMBER,
    Context,
    Reader,
    Refusal,
    array,
    expect,
    optional,
    part,
    within,
)
from .._core.status import Status
from .._core.tree import Node, unchecked
from .._pointwise.saved import POINTWISE
from .._replicates.difference import Operand
from . import choices, version1
from .migrations import migrate
from .routes import saved_parts, saved_results

VERSION = 5

_ROLES = ("space", "noise", "method")
_DATA: dict[str, tuple[str, Reader]] = {
    "t": ("rows.points.t", array("nx", finite=True)),
    "floats": ("rows.points.floats", optional(array("n2x", finite=True))),
    "core": ("rows.points.core", optional(array("n2x", finite=True))),
    "y": ("rows.y", array("n")),
    "error": ("rows.error", array("n")),
    "weight": ("rows.weight", array("n")),
    "shift": ("t_error", array("x")),
    "grain": ("y_error", NUMBER),
    "weight_unit": ("reference", NUMBER),
    "fault": ("fault", INTEGER),
    "origin": ("origin", optional(NUMBER)),
}


def _write(value: Any, functions: dict[str, Any]) -> Any:
    if isinstance(value, Operand):
        document, own = to_document(value.record)
        prefix = f"{len(functions)}:"
        functions |= {prefix + name: function for name, function in own.items()}
        return document | {"functions": prefix}
    if isinstance(value, Node):
        kind, found = next(item for item in saved_parts().items() if item[1].cls is type(value))
        keys = found.keys.items()
        return {"kind": kind} | {
            key: _write(getattr(value, name), functions) for key, (name, _) in keys
        }
    if isinstance(value, tuple):
        return [_write(item, functions) for item in value]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return np.asarray(value)
    return None if value == math.inf else value


def _written_choices(record: Any, functions: dict[str, Any]) -> dict[str, Any]:
    return {role: choices.write(record[role], functions) for role in _ROLES}


def to_document(record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    """Plain values and NumPy arrays; and the user's own functions, which those only name."""
    functions: dict[str, Any] = {}
    data = {key: operator.attrgetter(name)(record.data) for key, (name, _) in _DATA.items()}
    return {
        "version": VERSION,
        "precision": str(record.dtype),
        "confidence": record.confidence,
        "m": record.m,
        **_written_choices(record._asdict(), functions),
        "data": {key: _write(value, functions) for key, value in data.items()},
        "fit": _write(record.result, functions),
        "sequence": _write(record.sequence, functions),
        "pointwise": _write(record.pointwise, functions),
    }, functions


def check_version(version: Any, name: Any) -> None:
    """Refuse a version that this release does not know."""
    if version > VERSION:
        raise Refusal(
            f"{name} has format version {version}, newer than the {VERSION} that this "
            "jaxband reads: upgrade jaxband."
        )
    expect(version in range(1, VERSION + 1), "a known version")


def from_document(document: dict[str, Any], function: Callable[[str], Any]) -> Record:
    """The inverse of `to_document`, with every value checked. `function` gives the user's own."""
    expect(document["precision"] in ("float32", "float64"), "a known precision")
    context = Context(np.dtype(document["precision"]), function, saved_parts())
    space, noise, method = (choices.read(document[role], context, role) for role in _ROLES)
    context.space, context.noise, context.sizes["d"] = space, noise, box_of(space).dimension

    def inner(part: dict[str, Any]) -> Record:
        expect(part["precision"] == document["precision"], "one precision")
        check_version(part["version"], "A part of this band")
        return from_document(migrate(part), lambda name: function(part["functions"] + name))

    context.band = inner
    values = [reader(document["data"].get(key), context) for key, (_, reader) in _DATA.items()]
    record = Record(
        space,
        noise,
        method,
        within(1e-300, 1)(document["confidence"], context),
        within(0, 2**31, int)(document["m"], context),
        Data(Rows(Points(*values[:3]), *values[3:6]), *values[6:]),
        part(*saved_results())(document["fit"], context),
        optional(part("sequence"))(document.get("sequence"), context),
        optional(POINTWISE)(document.get("pointwise"), context),
    )
    with jax.enable_x64(context.dtype == np.float64), np.errstate(all="ignore"):
        valid = settings_fault(space, noise, np.int32(0)) == 0
    expect(Status(int(record.result.status)) != Status.OK or valid, "valid settings")
    expect(context.sizes["x"] == record.result.coordinates(space), "rows of the space's axes")
    record.result.check(record, context.sizes)
    for extra in (record.sequence, record.pointwise):
        if extra is not None:
            extra.check(record, context.sizes)
    return record


def from_pickle(document: dict[str, Any], functions: dict[str, Any]) -> Record:
    """As `from_document`, for any version, and for a batch of bands too."""
    check_version(document["version"], "This pickle")
    status = (
        document["band"]["fields"]["_status"]
        if document["version"] == 1
        else document["fit"]["status"]
    )

    def one(index: tuple[int, ...]) -> Record:
        def picked(leaf: Any) -> Any:
            return np.array(leaf[index]) if isinstance(leaf, np.ndarray) else leaf

        single = migrate(jax.tree.map(picked, document))
        single |= {role: version1.as_numbers(single[role]) for role in _ROLES}
        return from_document(single, functions.__getitem__)

    first, *others = map(one, np.ndindex(status.shape))
    if not status.shape:
        return first

    def stacked(*leaves: Any) -> Any:
        return np.stack(leaves).reshape(*status.shape, *np.shape(leaves[0]))

    batch: Record = jax.tree.map(stacked, first, *others)
    return batch._replace(confidence=first.confidence, m=first.m)


def from_old_pickle(state: dict[str, Any]) -> Record:
    """From the attributes that 0.1.0 or 0.2.0 pickled."""
    functions: dict[str, Any] = {}
    document = _pickles.old_document(state, _written_choices(state, functions))
    arrays = [a for a in jax.tree.leaves(document) if isinstance(a, jax.Array | np.ndarray)]
    # With JAX in float32, its own unpickling has cast its float64 arrays.
    single = any(a.dtype == np.float32 for a in arrays)

    def hosted(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array | np.ndarray | np.generic):
            return leaf
        return np.asarray(leaf, np.float32 if single and leaf.dtype.kind == "f" else None)

    record = from_pickle(jax.tree.map(hosted, document), functions)
    if single and np.max(record.data.t_error + record.data.rows.error.min()) < 1e-9:
        record = jax.tree.map(
            _from_float64, record, is_leaf=lambda node: hasattr(node, "fitted_in")
        )
    return record


def _from_float64(node: Any) -> Any:
    return unchecked(node, fitted_in="float64") if hasattr(node, "fitted_in") else node
