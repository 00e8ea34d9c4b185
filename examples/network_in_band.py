"""Train a small network, with optax, to be as flat as it can while it stays inside a band."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxband as jb

Parameters = dict[str, jax.Array]

rng = np.random.default_rng(0)
x = rng.random(300)
y = np.sin(7 * x) + rng.laplace(0, 0.2, len(x))
band = jb.fit(x, y, jb.BandLimited(cutoff=1.5, amplitude=1.5))
grid = jnp.linspace(0, 1, 101)


def network(parameters: Parameters, x: jax.Array) -> jax.Array:
    return jnp.tanh(x[:, None] * parameters["slope"] + parameters["shift"]) @ parameters["weight"]


def loss(parameters: Parameters) -> jax.Array:
    values = network(parameters, grid)
    return band.violation(grid, values) + 1e-3 * jnp.mean(jnp.diff(values) ** 2)


def step(state: tuple[Parameters, optax.OptState], _: None) -> tuple[tuple, None]:
    updates, moments = optimiser.update(jax.grad(loss)(state[0]), state[1])
    return (optax.apply_updates(state[0], updates), moments), None


start = {"slope": jnp.full(16, 6.0), "shift": jnp.linspace(-6.0, 0.0, 16), "weight": jnp.zeros(16)}
optimiser = optax.adam(optax.cosine_decay_schedule(0.03, 2000))
(trained, _), _ = jax.lax.scan(step, (start, optimiser.init(start)), length=2000)

for name, parameters in (("before", start), ("after", trained)):
    print(f"violation {name}: {band.violation(grid, network(parameters, grid)):.2e}")

if sys.argv[1:]:
    ax = jb.plot(band, xlabel="x", ylabel="y")
    ax.plot(grid, network(trained, grid), "C3", label="network")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    ax.figure.savefig(sys.argv[1], dpi=90)
