"""What the program that a GPU would get does in series, read from `jax.export` for cuda."""

import collections
import re

import jax
import numpy as np

import jaxband as jb

SPACE = jb.PaleyWiener(30.0)


def _vector(*shape):
    return jax.ShapeDtypeStruct(shape, np.float32)


def _band():
    return jax.eval_shape(lambda x: jb.fit(x, x, SPACE), _vector(300))


def _fitted(rows, *choices):
    """With as many queries."""
    return lambda: (lambda x, y: jb.fit(x, y, *choices)(x), _vector(rows), _vector(rows))


def _groups(x, y):
    return jb.compare(jb.fit_replicates(x, y[0]), jb.fit_replicates(x, y[1]))(x)


PROGRAMS = {
    "a fit of 300 rows": lambda: (lambda x, y: jb.fit(x, y, SPACE), _vector(300), _vector(300)),
    "256 fits, each with its own inputs": lambda: (
        jax.vmap(lambda x, y: jb.fit(x, y, SPACE)),
        *[_vector(256, 300)] * 2,
    ),
    "a fit of a million rows": lambda: (lambda x, y: jb.fit(x, y, SPACE), *[_vector(10**6)] * 2),
    "a shape, of a million rows": _fitted(10**6, jb.Shape("increasing", scale="log")),
    "a convex shape": _fitted(10**5, jb.Shape("convex"), jb.Gaussian()),
    "counts": _fitted(10**5, jb.BandLimited(2.0), jb.Poisson()),
    "a cycle, with a memory": _fitted(10**5, jb.Periodic(0.1, 3), jb.Correlated(1e-4)),
    "a long signal": _fitted(10**5, jb.BandLimited(500.0)),
    "a rough kernel": _fitted(10**4, jb.KernelBall(jb.Matern(0.5), 1.0, rank=16)),
    "Robust, of many rows": _fitted(10**5, jb.BandLimited(1.0), jb.Robust(0.1)),
    "two groups of replicates": lambda: (_groups, _vector(10**5), _vector(2, 12, 10**5)),
    "a difference": lambda: (lambda band, x: jb.compare(band, band)(x), _band(), _vector(10**5)),
    "100,000 queries": lambda: (lambda band, x: band(x), _band(), _vector(10**5)),
    "1,000 integrals": lambda: (lambda band, x: band.integral(0.0, x), _band(), _vector(1000)),
}


def _walk(operation, functions, times, counts):
    """Count in the operations below this one, which runs `times` times."""
    for region in operation.regions:
        for block in region.blocks:
            for inner in block.operations:
                name, repeats = inner.operation.name, 1
                if name == "func.call":
                    _walk(functions[inner.attributes["callee"].value], functions, times, counts)
                elif name == "stablehlo.custom_call":
                    counts[inner.attributes["call_target_name"].value] += times
                elif name == "stablehlo.while":
                    repeats = _trip_count(inner)
                    counts["open loops"] += repeats is None
                    counts["longest loop"] = max(counts["longest loop"], repeats or 0)
                    counts["serial steps"] += times * (repeats or 0)
                _walk(inner, functions, times * (repeats or 1), counts)


def _trip_count(loop):
    """None unless the condition only compares a counter with a constant."""
    operations = list(loop.regions[0].blocks[0].operations)
    names = [op.operation.name.removeprefix("stablehlo.") for op in operations]
    if names not in (["constant", "compare", "return"], ["compare", "return"]):
        return None
    found = re.search(r"constant dense<(\d+)>", str(operations[-2].operands[1].owner))
    return found and int(found[1])


def count(name):
    """Library calls by name, each as often as it runs; and the loops.

    The serial steps are all the passes of all loops of known length, nested ones included.
    """
    from jax.extend.mlir import ir
    from jax.interpreters.mlir import make_ir_context

    with jax.enable_x64(False):
        function, *arguments = PROGRAMS[name]()
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    counts = collections.Counter()
    with make_ir_context():
        module = ir.Module.parse(text)
        functions = {op.attributes["sym_name"].value: op for op in module.body.operations}
        _walk(functions["main"], functions, 1, counts)
    return counts
