"""Coverage with the key held fixed. The guarantee averages over the key; these rates do not."""

import jax
import numpy as np

import jaxband as jb
from jaxband.simulate import Curves, Errors, UniformInputs
from tests.reference.standard import GRID

from .common import SPACE, header, row, run_tables

N, TRIALS, OTHER_KEYS, OTHER_TRIALS = 100, 2000, 10, 250
FLAT_TRIALS, FLAT_BATCH = 12_000, 500


def rates(noise: jb.Gaussian | jb.Symmetric, m: int | None) -> list[float]:
    """Of key 0, and then of other keys. Every key meets the same data sets."""

    def covers(key: jax.Array, trial: jax.Array) -> jax.Array:
        first, second, third = jax.random.split(jax.random.fold_in(jax.random.key(1), trial), 3)
        curve, x = Curves(SPACE)(first), UniformInputs(SPACE)(second, N)
        y = curve(x) + Errors("normal", 0.1)(third, x)
        lower, upper = jb.fit(x, y, SPACE, noise, m=m, key=key)(GRID)
        return ((lower <= curve(GRID)) & (curve(GRID) <= upper) & (upper < np.inf)).all()

    run = jax.jit(lambda key, trials: jax.lax.map(lambda trial: covers(key, trial), trials))
    counts = [TRIALS] + [OTHER_TRIALS] * OTHER_KEYS
    return [
        float(np.mean([run(key, part) for part in np.arange(count).reshape(-1, OTHER_TRIALS)]))
        for key, count in enumerate(counts)
    ]


def flat_rate(noise: jb.Gaussian | jb.Symmetric, n: int) -> float:
    """For a flat curve under "increasing", where the band has no coverage to spare.

    The critical value depends on the key and on x but not on y, so `vmap` finds it once a batch.
    """
    x, shape, rng = np.linspace(0, 1, n), jb.Shape("increasing"), np.random.default_rng(0)

    @jax.jit
    def covered(key: jax.Array, ys: jax.Array) -> jax.Array:
        def one(y: jax.Array) -> jax.Array:
            band = jb.fit(x, y, shape, noise, key=key)
            lower, upper = band(x[[0, -1]])
            return band.ok & (lower[1] <= 0) & (upper[0] >= 0)

        return jax.vmap(one)(ys)

    batches = (rng.normal(size=(FLAT_BATCH, n)) for _ in range(FLAT_TRIALS // FLAT_BATCH))
    return float(np.mean([covered(0, ys) for ys in batches]))


def shapes() -> None:
    header("noise", "rows", "key 0")
    for noise in (jb.Symmetric(), jb.Gaussian()):
        for n in (300, 3000):
            row(f"`{type(noise).__name__}`", f"{n:,}", f"{flat_rate(noise, n):.3f}")


def features() -> None:
    header("noise", "m", "key 0", f"keys 1 to {OTHER_KEYS}")
    for noise, m in [
        (jb.Symmetric(), None),
        (jb.Symmetric(), 20),
        (jb.Gaussian(), None),
        (jb.Gaussian(), 20),
    ]:
        default, *others = rates(noise, m)
        row(
            f"`{type(noise).__name__}`",
            m or "default",
            f"{default:.3f}",
            f"{min(others):.3f} to {max(others):.3f}",
        )


if __name__ == "__main__":
    run_tables(__doc__, features=features, shapes=shapes)
