"""Bring the document of any earlier format version up to the present one."""

from typing import Any

from . import version1


def _to_version4(value: Any, precision: str) -> Any:
    """A tube had no repeats, and a kernel's features were in the precision of the file."""
    if not isinstance(value, dict):
        return value
    added: dict[str, Any] = {}
    if value.get("kind") == "tube":
        added = {"repeats": None}
    elif value.get("kind") in ("stationary", "own kernel"):
        added = {"fitted_in": precision}
    return {key: _to_version4(item, precision) for key, item in value.items()} | added


def migrate(document: dict[str, Any]) -> dict[str, Any]:
    """The same band. Version 2 is version 3 without sequences and sections."""
    if document["version"] == 1:
        document = version1.migrate(document)
    if document["version"] < 4:
        document = _to_version4(document, document["precision"])
    return document
