"""Climb to a maximum, never measuring below a threshold. Usage: safe_optimisation.py OUT.png"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxband as jb
from jaxband.simulate import Curves

NOISE, STEPS, MARGIN = 0.1, 60, 2.0
SPACE = jb.KernelBall(jb.SquaredExponential(0.15), norm_bound=10.0)
GRID, START = np.linspace(0, 1, 201), 100


def problem(seed: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A curve on the grid, a threshold that the start is known to clear, and each step's noise."""
    curve_key, noise_key = jax.random.split(jax.random.key(seed))
    values = Curves(SPACE, boundary=True)(curve_key)(GRID)
    return values, values[START] - MARGIN, NOISE * jax.random.normal(noise_key, (STEPS,))


def choose(lower: jax.Array, upper: jax.Array, safe: jax.Array) -> jax.Array:
    """The least known safe point, of those that may be the best or that border on the unknown."""
    padded = jnp.pad(safe, 1, constant_values=True)
    useful = (upper >= jnp.where(safe, lower, -jnp.inf).max()) | ~(padded[:-2] & padded[2:])
    return jnp.argmax(jnp.where(safe & useful, upper - lower, -jnp.inf))


@jax.jit
def climb(values: jax.Array, threshold: jax.Array, noise: jax.Array) -> tuple:
    """The last band, the points measured, and the one to recommend."""

    def step(carry: tuple, noise: jax.Array) -> tuple:
        band, safe = carry
        lower, upper = band(GRID)
        safe |= lower >= threshold  # Every band of the sequence holds, so safe stays safe.
        index = choose(lower, upper, safe)
        return (band.update(jnp.asarray(GRID)[index], values[index] + noise), safe), index

    empty = jb.sequential(SPACE, jb.SubGaussian(NOISE), confidence=0.99, capacity=STEPS)
    (band, safe), measured = jax.lax.scan(step, (empty, np.arange(len(GRID)) == START), noise)
    return band, measured, jnp.argmax(jnp.where(safe, band(GRID)[0], -jnp.inf))


def best_in_reach(values: np.ndarray, threshold: float) -> float:
    """The maximum over the safe stretch around the start."""
    stretch = np.cumsum(values < threshold)
    return float(values[stretch == stretch[START]].max())


def main(path: str) -> None:
    jax.config.update("jax_enable_x64", True)
    values, threshold, noise = problem(2)
    band, measured, chosen = climb(values, threshold, noise)
    ax = jb.plot(band, xlabel="x", ylabel="y")
    ax.plot(GRID, values, "k--", linewidth=1, label="true curve")
    ax.axhline(threshold, color="C3", linewidth=1, label="threshold")
    for marker, index, label in (("s", START, "start"), ("*", chosen, "recommended")):
        ax.plot(GRID[index], values[index], marker, color="C1", markersize=9, label=label)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    ax.figure.savefig(path, dpi=100)
    print(f"unsafe measurements: {np.sum(values[measured] < threshold)}")
    print(f"gain over the start: {values[chosen] - values[START]:.3f}")
    print(f"regret: {best_in_reach(np.asarray(values), threshold) - values[chosen]:.3f}")


if __name__ == "__main__":
    main(sys.argv[1])
