"""Where is a classifier provably miscalibrated? Its reliability diagram, with a band.

python examples/calibration.py calibration.png
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxband as jb


def sample(key, n):
    """Eight features, of which two matter."""
    first, second = jax.random.split(key)
    features = jax.random.normal(first, (n, 8))
    chance = jax.nn.sigmoid(1.5 * features[:, 0] + features[:, 1])
    return features, jax.random.bernoulli(second, chance)


def logits(weights, features):
    return jnp.tanh(features @ weights[0]) @ weights[1]


@jax.jit
def train(key, features, labels):
    """A small network, trained for too long on too few rows."""
    shapes, optimiser = ((8, 16), (16,)), optax.adam(0.01)
    weights = [
        0.3 * jax.random.normal(k, s) for k, s in zip(jax.random.split(key), shapes, strict=True)
    ]

    def loss(weights):
        return optax.sigmoid_binary_cross_entropy(logits(weights, features), labels).mean()

    def step(carry, _):
        updates, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
        return (optax.apply_updates(carry[0], updates), state), None

    return jax.lax.scan(step, (weights, optimiser.init(weights)), length=150)[0][0]


keys = jax.random.split(jax.random.key(0), 3)
weights = train(keys[0], *sample(keys[1], 500))
features, labels = sample(keys[2], 20_000)  # Held out, so that the scores do not depend on them.
scores = jax.nn.sigmoid(logits(weights, features))

band = jb.fit(scores, labels, jb.Shape("increasing", domain=(0, 1)), jb.Binomial())
grid = np.linspace(0, 1, 1001)
lower, upper = band(grid)

ax = jb.plot(band, data=False, xlabel="predicted probability", ylabel="true probability")
ax.plot(grid, grid, "k--", linewidth=1, label="calibrated")
for name, wrong, color in (("too low", lower > grid, "C1"), ("too high", upper < grid, "C3")):
    ax.plot(grid, np.where(wrong, grid, np.nan), color, linewidth=4, label=f"surely {name}")
    edges = np.flatnonzero(np.diff(wrong, prepend=False, append=False)).reshape(-1, 2)
    print(
        f"scores that are {name}:", ", ".join(f"{grid[a]:g} to {grid[b - 1]:g}" for a, b in edges)
    )
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
ax.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "calibration.png", dpi=90)
