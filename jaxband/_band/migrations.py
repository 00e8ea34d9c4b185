"""Bring the document of any earlier format version up to the present one."""

from typing import Any

import numpy as np

from .._replicates.names import unnamed
from . import version1


def _to_version4(value: Any, precision: str) -> Any:
    """Before, a tube had no repeats, features had the file's precision, and "paper" was a "fit"."""
    if not isinstance(value, dict):
        return value
    added: dict[str, Any] = {}
    if value.get("kind") == "tube":
        added = {"repeats": None}
    elif value.get("kind") in ("stationary", "own kernel"):
        added = {"fitted_in": precision}
    elif value.get("kind") == "fit" and value["norm_bound"] is not None:
        added = {"kind": "paper"}
    return {key: _to_version4(item, precision) for key, item in value.items()} | added


def migrate(document: dict[str, Any]) -> dict[str, Any]:
    """The same band. Version 2 is version 3 without sequences and sections."""
    if document["version"] == 1:
        document = version1.migrate(document)
    if document["version"] < 4:
        document = _to_version4(document, document["precision"])
        x, in_windows = document["data"]["x"], document["fit"]["kind"] == "windows"
        document["data"] |= {"floats": None if in_windows else x, "core": x if in_windows else None}
    if document["version"] < 5 and (fit := document["fit"])["kind"] == "replicates":
        # The labels of the runs were not kept, nor whether any rows were averaged.
        names = unnamed(len(fit["groups"][0]["offsets"])) if len(fit["groups"]) == 1 else None
        fit |= {"names": names, "averaged": np.array(1, np.int32), "paired": False}
    return document
