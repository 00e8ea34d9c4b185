"""Choose the temperature whose worst-case yield is highest.

The band holds at all temperatures at once, so its bound is valid at one chosen from the data.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxband as jb


def true_yield(temperature: np.ndarray) -> np.ndarray:
    return 70 + 15 * np.cos((temperature - 64) / 14)


rng = np.random.default_rng(0)
temperatures = rng.uniform(20, 100, 300)
yields = true_yield(temperatures) + 2 * rng.standard_t(3, len(temperatures))
band = jb.fit(
    temperatures, yields, jb.BandLimited(0.015, amplitude=20, domain=(20, 100), center=70)
)

optimiser = optax.adam(optax.cosine_decay_schedule(1.0, 200))


def climb(state: tuple[jax.Array, optax.OptState], _: None) -> tuple[tuple, None]:
    updates, moments = optimiser.update(jax.grad(lambda t: -band(t)[0])(state[0]), state[1])
    return (jnp.clip(state[0] + updates, 20, 100), moments), None


guess = jnp.array(45.0, float)
(chosen, _), _ = jax.lax.scan(climb, (guess, optimiser.init(guess)), length=200)

print(f"set-point: {chosen:.2f}")
print(f"guaranteed yield: {band(chosen)[0]:.2f}")
print(f"true yield: {true_yield(np.asarray(chosen)):.2f}")
print(f"best possible, at most: {band.maximum().upper:.2f}")

if sys.argv[1:]:
    ax = jb.plot(band, xlabel="temperature", ylabel="yield")
    ax.plot(chosen, band(chosen)[0], "C3o", label="best worst case")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    ax.figure.savefig(sys.argv[1], dpi=90)
