"""Which optimiser is better, and when? Learning curves over seeds, and their difference.

python examples/optimisers.py optimisers.png
"""

import sys

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jaxband as jb

SEEDS, STEPS = 12, 400
GRID = jnp.linspace(-1, 1, 64)


def loss(weights, x):
    """Of a small network that is to learn a sine."""
    inner, offsets, outer = weights
    return jnp.mean((jnp.tanh(x[:, None] * inner + offsets) @ outer / 4 - jnp.sin(4 * x)) ** 2)


def learning_curve(optimiser, key):
    def step(carry, key):
        batch = jax.random.uniform(key, (32,), minval=-1)
        updates, state = optimiser.update(jax.grad(loss)(carry[0], batch), carry[1])
        return (optax.apply_updates(carry[0], updates), state), jnp.log10(loss(carry[0], GRID))

    first, rest = jax.random.split(key)
    weights = jax.random.normal(first, (3, 16))
    return jax.lax.scan(step, (weights, optimiser.init(weights)), jax.random.split(rest, STEPS))[1]


optimisers = {"Adam": optax.adam(0.1), "momentum": optax.sgd(0.3, momentum=0.9)}
seeds, bands = jax.random.split(jax.random.key(0), (2, SEEDS)), {}
for (name, optimiser), keys in zip(optimisers.items(), seeds, strict=True):
    runs = jax.jit(jax.vmap(learning_curve, (None, 0)), static_argnums=0)(optimiser, keys)
    bands[name] = jb.fit_replicates(np.arange(STEPS), runs)

# The two spread differently, so they do not differ by a mere shift.
gap = jb.compare(bands["Adam"], bands["momentum"], shift=False)
for name, steps in (("Adam", gap.below(0)), ("momentum", gap.above(0))):
    print(f"{name} is surely better at:", ", ".join(f"{a:.0f} to {b:.0f}" for a, b in steps))

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
jb.plot(bands, top, ylabel="log10 of the loss")
jb.plot(gap, bottom, xlabel="step", ylabel="Adam − momentum", color="0.25")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "optimisers.png", dpi=90)
