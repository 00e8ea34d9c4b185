"""Turn a document of format version 1, a tree of tagged objects, into one of version 2."""

import datetime as dt
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base.box import Box
from .._base.saved import FUNCTION

_REGION_PARTS = {
    "DirectRegion": "direct",
    "NormRegion": "norm",
    "Tube": "tube",
    "Lens": "lens",
    "Polytope": "polytope",
    "ConfidenceSet": "set",
    "Level": "level",
    "Anchors": "anchors",
}


def _untagged(value: Any) -> Any:
    """Every object as a dictionary of its fields and its kind."""
    if isinstance(value, list):
        return list(map(_untagged, value))
    if not isinstance(value, dict):
        return value
    if "function" in value:
        return FUNCTION
    if "date" in value:
        return value["date"]
    fields = {
        "nodes" if key == "psi" else key: _untagged(item) for key, item in value["fields"].items()
    }
    return fields | {"kind": _REGION_PARTS.get(value["type"], value["type"])}


def as_numbers(value: Any) -> Any:
    """Turn scalar arrays into numbers. A band from `jit` has its settings as arrays."""
    if isinstance(value, dict):
        return {key: as_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_numbers, value))
    return value.item() if isinstance(value, np.ndarray) and not value.shape else value


def _features(old: dict[str, Any], box: Box, unit: float, dtype: DTypeLike) -> dict[str, Any]:
    def number(value: Any) -> Any:
        return None if value is None else np.array(value, dtype)

    energy = old["energy"] | {"kind": "energy", "stretch": number(old["energy"]["unit"] / unit)}
    if old["kind"] == "SpectralFeatures":
        return old | {
            "kind": "chebyshev",
            "energy": energy,
            "half_waves": [2 * frequency / math.pi for frequency in old["frequencies"]],
            "series": old["coefficients"],
            "products": old["indices"],
            "length": old["magnitude"],
            "remainder": old["truncation"],
            "slope_remainder": old["slope_truncation"],
            "frequencies": number(old["frequencies"]),
        }
    rounding = 8 + 2 * math.sqrt(len(old["anchors"]))
    shared = {
        "energy": energy,
        "half_waves": [old["waves"]] * box.dimension,
        "whitening": old["mix"],
        "lipschitz": number(old["lipschitz"]),
    }
    if old["kernel"] != FUNCTION:
        return shared | {
            "kind": "stationary",
            "sections": old["anchors"],
            "rounding": number(rounding),
            "rates": number(box.half / np.array(old["kernel"]["lengthscale"], float)),
            "nu": old["kernel"].get("nu"),
        }
    return shared | {
        "kind": "own kernel",
        "sections": number(box.middle) + number(box.half) * old["anchors"],
        "rounding": number(rounding * (1 + old["steepness"] * np.max(abs(box.middle) / box.half))),
        "middle": number(box.middle),
        "half": number(box.half),
        "peak": number(old["peak"]),
        "steepness": number([old["steepness"]] * box.dimension),
        "kernel": FUNCTION,
    }


def migrate(document: dict[str, Any]) -> dict[str, Any]:
    """The same band. Its arrays are taken over as they are; none is fitted again."""
    band = _untagged(document["band"])
    space, sample, outcome = as_numbers(band["space"]), band["_sample"], band["_outcome"]
    ends, dtype = space["domain"], sample["y"].dtype
    if isinstance(ends[0], str):
        box = Box.of(tuple(map(dt.datetime.fromisoformat, ends)))
        space["domain"] = {"dates": ends}
    else:
        pairs = np.array(ends, float).reshape(-1, 2).tolist()
        box = Box.of(tuple(map(tuple, pairs)))
        space["domain"] = {"ends": pairs, "unit": None}
    space["peak"] = space.get("_peak")
    # Version 1 kept squared norms in the user's units.
    unit = space["norm_bound"] ** 2 if space["peak"] else space["amplitude"] ** 2 * box.half.prod()
    bound, status = outcome["norm_bound"], band["_status"]

    x = (box.middle + box.half * sample["t"]).astype(dtype)
    return {
        "version": 2,
        "precision": str(dtype),
        "confidence": band["confidence"],
        "m": band["m"],
        "space": space,
        "noise": as_numbers(band["noise"]),
        "method": as_numbers(band["method"]),
        "data": {
            "t": sample["t"],
            "x": np.stack([x, x], axis=1) if space.get("kernel") == FUNCTION else None,
            "y": sample["y"],
            "error": sample["error"],  # It includes what the rounding of x can do.
            "weight": np.ones_like(sample["y"]),
            "shift": np.zeros(box.dimension, dtype),
            "grain": np.zeros((), dtype),
            "weight_unit": np.ones((), dtype),
            "fault": np.array(status if status in (1, 2) else 0, np.int32),
        },
        "fit": {
            "kind": "fit",
            "status": status,
            "features": _features(sample["features"], box, unit, dtype),
            "region": outcome["region"],
            "set": outcome["evidence"],
            "norm_bound": None if bound is None else np.array(bound / unit, dtype),
            "anchors": outcome["anchors"],
        },
    }
