"""A band's space, noise model and method in a file, under their public names and arguments."""

import datetime as dt
import math
from typing import Any

import numpy as np

from .._base import dates
from .._base.axis import check_scale
from .._base.box import Box, Measured, check_domain
from .._base.choice import Choice
from .._base.method import Direct
from .._core.fields import (
    Context,
    Reader,
    array,
    expect,
    listed,
    of_type,
    optional,
    per_axis,
    real,
    within,
)
from .._core.tree import unchecked
from .._model import bounded, counts, gaussian, groups, invariant, robust
from .._model.bandlimited import BandLimited, MultiBand, PaleyWiener
from .._model.correlated import Correlated
from .._model.kernel_ball import KernelBall
from .._model.kernels import Matern, SquaredExponential
from .._model.periodic import Periodic
from .._model.quantile import Quantile
from .._model.shape import Shape
from .._paper.methods import Original, Refined
from .._replicates.implied import AnyCurve, Inherited, Shifted

FUNCTION = "function"


def _function(name: str) -> Reader:
    def read(value: Any, context: Context) -> Any:
        expect(value == FUNCTION, "a function's mark")
        return context.function(name)

    return read


def _write_domain(domain: tuple[Any, ...]) -> dict[str, Any]:
    box = Box.of(domain)
    if box.dated:
        return {"dates": [end.isoformat() for end in domain]}
    if box.timed:
        return {"seconds": [*box.lower, *box.upper]}
    return {
        "ends": [list(ends) for ends in zip(box.lower, box.upper, strict=True)],
        "unit": box.unit,
    }


def _domain(value: Any, context: Context) -> Any:
    if "dates" in value:
        return tuple(map(dt.datetime.fromisoformat, value["dates"]))
    if "seconds" in value:
        seconds = listed(real, "2")(value["seconds"], context)
        expect(all(abs(end) < 9e15 for end in seconds), "finite durations")
        return tuple(dates.from_seconds(seconds, dates.DURATIONS))
    ends = listed(listed(real, "2"))(value["ends"], context)
    return Measured.of(ends, optional(of_type(str))(value["unit"], context))


def _scale(value: Any, _: Context) -> Any:
    return check_scale("linear" if value is None else value)


def _estimated(value: Any, context: Context) -> bool:
    return bool(optional(of_type(bool))(value, context))


def _kernel(value: Any, context: Context) -> Any:
    return context.function("kernel") if value == FUNCTION else read(value, context, "kernel")


def _group(value: Any, context: Context) -> Any:
    return read(value, context, "group")


def _sizes(value: Any, context: Context) -> Any:
    """A number, or one for each row. Those keep the type that they had."""
    if not isinstance(value, np.ndarray):
        return real(value, context)
    expect(value.dtype.kind in "iuf" and value.ndim == 1, "a vector of numbers")
    expect(context.sizes.setdefault("n", len(value)) == len(value), "arrays whose sizes agree")
    return value


_HINT = {"noise_scale": optional(real)}
_PAIR = optional(listed(optional(real), "2"))
_AXIS = {"values": _PAIR, "scale": _scale, "estimated": _estimated}
_RANGE = {"amplitude": real, "domain": _domain, "center": real, **_AXIS}
_LABELS = optional(array("n", integer=True))
_PAPER = {
    "d": optional(of_type(int)),
    "alpha": optional(real),
    "refine_norm": of_type(bool, int),
    "perturb": of_type(str),
    "ridge": real,
    "density": optional(_function("density")),
    "min_density": optional(real),
}
KINDS: dict[str, dict[str, tuple[Any, dict[str, Reader]]]] = {
    "space": {
        "BandLimited": (
            BandLimited,
            {"cutoff": per_axis, "max_cutoff": optional(per_axis), **_RANGE},
        ),
        "MultiBand": (MultiBand, {"bands": listed(listed(real, "2")), **_RANGE}),
        "PaleyWiener": (
            PaleyWiener,
            {"eta": per_axis, "tail_energy": real, "max_eta": optional(per_axis), **_RANGE},
        ),
        "Shape": (
            Shape,
            {
                "shapes": listed(of_type(str), empty=True),
                "slope": _PAIR,
                "curvature": _PAIR,
                **_AXIS,
                "domain": optional(_domain),
                "axis": _domain,
            },
        ),
        "AnyCurve": (
            AnyCurve,
            {"domain": _domain, "bounded": of_type(bool), "scale": _scale, "estimated": _estimated},
        ),
        "Periodic": (
            Periodic,
            {
                "period": real,
                "harmonics": of_type(int),
                "amplitude": real,
                "center": real,
                "values": _PAIR,
                "estimated": _estimated,
                "cycle": _domain,
            },
        ),
        "KernelBall": (
            KernelBall,
            {
                "kernel": _kernel,
                "norm_bound": real,
                "domain": _domain,
                "center": real,
                "rank": optional(of_type(int)),
                "lipschitz": optional(real),
                "peak": within(1e-300, 1e300),
                **_AXIS,
            },
        ),
    },
    "kernel": {
        "SquaredExponential": (SquaredExponential, {"lengthscale": per_axis}),
        "Matern": (Matern, {"lengthscale": per_axis, "nu": real}),
    },
    "noise": {
        "Symmetric": (invariant.Symmetric, _HINT),
        "Robust": (robust.Robust, _HINT),
        "Exchangeable": (invariant.Exchangeable, {"std_bound": optional(real), **_HINT}),
        "Invariant": (invariant.Invariant, {"group": _group, "std_bound": optional(real), **_HINT}),
        "Gaussian": (gaussian.Gaussian, _HINT),
        "SubGaussian": (gaussian.SubGaussian, {"scale": real}),
        "Bounded": (bounded.Bounded, {"limit": real}),
        "Quantile": (Quantile, {"level": real}),
        "Noiseless": (bounded.Noiseless, {}),
        "Shifted": (Shifted, {}),
        "Inherited": (Inherited, {}),
        "Binomial": (counts.Binomial, {"trials": _sizes}),
        "Poisson": (counts.Poisson, {"exposure": _sizes}),
        "Correlated": (Correlated, {"memory": real, "timed": of_type(bool), **_HINT}),
    },
    "group": {
        "SignFlips": (groups.SignFlips, {"clusters": _LABELS}),
        "Permutations": (groups.Permutations, {"blocks": _LABELS}),
        "SignedPermutations": (groups.SignedPermutations, {"permutations": _group}),
        "Rotations": (groups.Rotations, {}),
        "MatrixGroup": (groups.MatrixGroup, {"sample": _function("sample")}),
    },
    "method": {
        "Direct": (Direct, {}),
        "Refined": (Refined, _PAPER),
        "Original": (Original, _PAPER),
    },
}
_ATTRIBUTES = {key: f"_{key}" for key in ("peak", "axis", "timed", "estimated", "cycle")}
_OPTIONAL = ("values", "scale", "estimated")
"""A space in an earlier file has none of these."""

_TRACEABLE = {
    *("amplitude", "center", "tail_energy", "norm_bound", "cutoff", "eta"),
    *("noise_scale", "std_bound", "scale", "limit", "slope", "curvature", "values"),
    *("trials", "exposure", "memory"),
}
"""A fit under `jit` takes any number for these, and only sets its status."""


def write(value: Any, functions: dict[str, Any], name: str = "") -> Any:
    """A choice as plain values. The user's own functions go into `functions`, by their names."""
    names = {cls: (kind, keys) for role in KINDS.values() for kind, (cls, keys) in role.items()}
    if type(value) in names:
        kind, keys = names[type(value)]
        fields = {key: getattr(value, _ATTRIBUTES.get(key, key)) for key in keys}
        return {"kind": kind} | {
            key: _write_domain(item)
            if key in ("domain", "axis", "cycle") and item
            else write(item, functions, key)
            for key, item in fields.items()
        }
    if isinstance(value, tuple):
        return [write(item, functions) for item in value]
    if hasattr(value, "shape"):
        return np.asarray(value) if value.shape else value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if callable(value) and not isinstance(value, Choice):
        functions[name] = value
        return FUNCTION
    raise ValueError(f"A band that holds a {type(value).__name__} cannot be saved.")


def _acceptable(key: str, fields: dict[str, Any]) -> Any:
    """A value that the constructor takes in the place of a traced one that it would refuse."""
    value, most = fields[key], fields.get(f"max_{key}")
    if most is not None:
        return most
    if key in ("slope", "curvature", "values"):
        return None
    if key in ("trials", "exposure"):
        return 1
    if isinstance(value, str) or (key == "scale" and isinstance(value, tuple)):  # A space's.
        return value
    fine = value is None or all(0 < item < math.inf for item in np.ravel(value))
    return value if fine else 1e-300


def read(value: Any, context: Context, role: str) -> Any:
    """A choice, checked by its own constructor."""
    cls, keys = KINDS[role][value["kind"]]
    value = dict.fromkeys(_OPTIONAL * (role == "space")) | value
    fields = {key: reader(value[key], context) for key, reader in keys.items()}
    given = {key: _acceptable(key, fields) if key in _TRACEABLE else fields[key] for key in fields}
    if "cycle" in fields:
        fields["cycle"] = check_domain(fields["cycle"], 1)
        given["origin"] = fields["cycle"][0]
    choice = cls(**{key: item for key, item in given.items() if key not in _ATTRIBUTES})
    restored = fields.keys() & {*_TRACEABLE, *_ATTRIBUTES}
    if restored:
        choice = unchecked(choice, **{_ATTRIBUTES.get(key, key): fields[key] for key in restored})
    if cls is groups.SignedPermutations:
        expect(isinstance(choice.permutations, groups.Permutations), "permutations")
    return choice
