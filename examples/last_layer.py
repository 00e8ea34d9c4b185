"""Train a small network on one part of the data, and band its last layer on the rest."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import linprog

import jaxband as jb

Parameters = dict[str, jax.Array]
MISFIT = 0.02  # An assumption: the last layer can come this close to the curve.


def curve(x: np.ndarray) -> np.ndarray:
    return np.sin(2 * x) + np.tanh(4 * x)


rng = np.random.default_rng(0)
x = rng.uniform(-2, 2, 3000)
y = curve(x) + (0.25 + 0.08 * x) * rng.standard_t(4, len(x))
training, held_out = slice(2400), slice(2400, None)


def features(parameters: Parameters, x: jax.Array) -> jax.Array:
    """The last hidden layer at one input, and a constant."""
    hidden = jnp.tanh(x * parameters["slope"] + parameters["shift"])
    return jnp.append(jnp.tanh(hidden @ parameters["mix"]), 1.0)


def loss(parameters: Parameters) -> jax.Array:
    values = jax.vmap(features, (None, 0))(parameters, x[training]) @ parameters["weight"]
    return optax.huber_loss(values, y[training], delta=0.3).mean()


def step(state: tuple[Parameters, optax.OptState], _: None) -> tuple[tuple, None]:
    updates, moments = optimiser.update(jax.grad(loss)(state[0]), state[1])
    return (optax.apply_updates(state[0], updates), moments), None


start = {
    "slope": jnp.full(12, 2.0),
    "shift": jnp.linspace(-4.0, 4.0, 12),
    "mix": jnp.asarray(rng.normal(0, 0.3, (12, 10))),
    "weight": jnp.zeros(11),
}
optimiser = optax.adam(optax.cosine_decay_schedule(0.01, 600))
(trained, _), _ = jax.lax.scan(step, (start, optimiser.init(start)), length=600)

# The features never saw the held-out y, so for those rows they are fixed.
layer = jax.tree_util.Partial(features, trained)
band = jb.fit(x[held_out], y[held_out], jb.Linear(layer, misfit=MISFIT))

grid = np.linspace(-2, 2, 401)
lower, upper = band(grid)
basis = np.asarray(jax.vmap(layer)(grid), float)
# Only a simulation knows the true misfit. It is the least largest error, a linear program.
sides, limits = np.vstack([basis, -basis]), np.append(curve(grid), -curve(grid))
constraints = np.column_stack([sides, -np.ones(len(sides))])
closest = linprog(np.eye(constraints.shape[1])[-1], constraints, limits, bounds=(None, None))
print(f"stated misfit: {MISFIT}")
print(f"true misfit: {closest.fun:.4f}")
print(f"curve inside the band: {bool(np.all((lower <= curve(grid)) & (curve(grid) <= upper)))}")
print(f"median width: {np.median(upper - lower):.3f}")
print(f"diagnostics pass: {jb.diagnose(band).ok}")

if sys.argv[1:]:
    ax = jb.plot(band, xlabel="x", ylabel="y")
    ax.plot(grid, curve(grid), "C3--", linewidth=1, label="true curve")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    ax.figure.savefig(sys.argv[1], dpi=90)
