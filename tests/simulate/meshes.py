"""Run in a process with two devices: every way of meeting a caller's mesh, against none."""

import gc
import traceback

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding
from jax.sharding import PartitionSpec as P

import jaxband as jb

SPACE, RNG = jb.BandLimited(0.5, 2.0), np.random.default_rng(0)
X, Q = RNG.random(40), np.linspace(0, 1, 6)
YS = np.sin(3 * X) + RNG.normal(0, 0.1, (2, 40))
NOISE = {
    "robust": jb.Robust(),
    "gaussian": jb.Gaussian(),
    "bounded": jb.Bounded(0.5),
    "exchangeable": jb.Exchangeable(0.1),
}


def mesh():
    return jax.make_mesh((2,), ("mine",))


def spread(array):
    return jax.device_put(array, NamedSharding(mesh(), P("mine")))


def fit(x, y, noise=jb.Symmetric()):  # noqa: B008
    return jb.fit(x, y, SPACE, noise, m=40)


def ask(band, q):
    answers = [*band(q), band.estimate(q), *band.difference(q, 0.5), *band.derivative(q)]
    return jnp.stack([*answers, *band.integral(0.0, q), band.maximum().upper + 0 * q], -1)


def whole(x, y, q, noise=jb.Symmetric()):  # noqa: B008
    return jnp.stack(fit(x, y, noise)(q), -1)


def many(ys):
    return jax.vmap(lambda y: whole(X, y, Q))(ys)


def slopes(ys):
    return jax.grad(lambda ys: many(ys).sum())(ys)


def mapped(function):
    return jax.jit(jax.shard_map(function, mesh=mesh(), in_specs=P("mine"), out_specs=P("mine")))


def study():
    return jb.coverage(SPACE, 40, 4, m=40, points=8).widths


def in_sequence(y, space):
    band = jb.sequential(space, jb.SubGaussian(0.1), capacity=200).update(X, y)
    return jnp.stack(band(Q), -1)


def cases(band):
    """For each name, a call and what it must give."""
    answers, batch, widths = ask(band, Q), many(YS), study()
    yield "queries", lambda: ask(band, spread(Q)), answers
    yield "jitted queries", lambda: jax.jit(ask)(band, spread(Q)), answers
    yield "fit", lambda: ask(fit(spread(X), spread(YS[0])), Q), answers
    yield "jitted fit", lambda: jax.jit(whole)(spread(X), spread(YS[0]), spread(Q)), batch[0]
    yield "vmap", lambda: many(spread(YS)), batch
    yield "jitted vmap", lambda: jax.jit(many)(spread(YS)), batch
    yield "grad", lambda: jax.jit(slopes)(spread(YS)), jax.jit(slopes)(YS)
    yield "devices", lambda: np.transpose(band(Q, devices=jax.devices())), batch[0]
    yield "coverage", study, widths
    yield "fit in shard_map", lambda: mapped(many)(spread(YS)), batch
    yield "queries in shard_map", lambda: mapped(lambda q: ask(band, q))(spread(Q)), answers
    for space in (SPACE, jb.KernelBall(jb.Matern(0.5, 1.5), 3.0)):
        step = jax.vmap(lambda y, space=space: in_sequence(y, space))
        yield "update in shard_map", lambda step=step: mapped(step)(spread(YS)), step(YS)
        yield "update", lambda space=space: in_sequence(spread(YS[0]), space), step(YS)[0]
    for name in NOISE:
        each = jax.vmap(lambda y, name=name: whole(X, y, Q, NOISE[name]))
        yield f"{name} in shard_map", lambda each=each: mapped(each)(spread(YS)), each(YS)


def check(name, call, expected):
    try:
        np.testing.assert_allclose(call(), expected, atol=1e-7)
    except Exception:
        print(name, "failed:", traceback.format_exc()[-1300:])


if __name__ == "__main__":
    gc.set_threshold(100_000, 20, 100)  # As in conftest.py.
    jax.config.update("jax_enable_x64", True)
    for name, call, expected in list(cases(fit(X, YS[0]))):
        check(name, call, expected)
        with jax.set_mesh(mesh()):
            check(f"{name} under set_mesh", call, expected)
    print("done")
