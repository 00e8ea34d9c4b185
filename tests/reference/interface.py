"""The public interface as plain values. Run as a module, it prints the record of a release."""

import argparse
import dataclasses
import inspect
import json

import numpy as np

import jaxband as jb
import jaxband.simulate
import jaxband.sklearn
from jaxband._cli.parser import build_parser


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _members(cls):
    """Public attributes, with the parameters of those that are jaxband's own methods."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxband")]
    names = {*fields, *(name for base in own for name in vars(base))}
    members = {n: getattr(cls, n, None) for n in sorted(names) if n[0] != "_" or n == "__call__"}
    return {
        name: _parameters(member) if inspect.isfunction(member) else None
        for name, member in members.items()
        if not name.endswith("_request")  # scikit-learn adds these.
    }


def _results():
    """An object of each type that users get and do not build."""
    x, space = np.linspace(0, 1, 40), jb.BandLimited(1.0, 2.0)
    y = np.sin(3 * x) + np.random.default_rng(0).normal(0, 0.1, 40)
    band, region = jb.fit(x, y, space, method=jb.Refined(4)), jb.sps(x, y)
    diagnosis = jb.diagnose(band)
    study = jb.coverage(space, 5, 2, procedure=lambda *_: lambda x: (0 * x - 3, 0 * x + 3))
    return [
        *(band, band.maximum(), band.anchors, region, region.ellipsoid, jb.kgp(x, y, 5.0)),
        *(jb.interpolate(x[::9], y[::9], 5.0), diagnosis, diagnosis.findings["skew"], study),
    ]


def _flags(parser):
    return {
        (action.option_strings or [action.dest])[0]: {
            "spellings": action.option_strings,
            "kind": type(action).__name__,
            "nargs": action.nargs,
            "default": action.default,
            "required": action.required,
            "choices": list(action.choices or ()),
        }
        for action in parser._actions
    }


def describe():
    modules = (jb, jaxband.simulate, jaxband.sklearn)
    exported = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    unbuilt = (jb.Band, jb.Status, jb.BandWarning)
    classes = [value for value in exported.values() if inspect.isclass(value)]
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        "names": {n: None if v in unbuilt else _parameters(v) for n, v in exported.items()},
        "members": {c.__name__: _members(c) for c in [*classes, *map(type, _results())]},
        "status": {status.name: int(status) for status in jb.Status},
        "flags": {name: _flags(parser) for name, parser in commands.choices.items()},
    }


if __name__ == "__main__":
    print(json.dumps(describe()))
