"""Coverage with the key held fixed. The guarantee averages over the key; these rates do not."""

import jax
import numpy as np

import jaxband as jb
from jaxband.simulate import Curves, Errors, UniformInputs
from tests.reference.standard import GRID

from .common import SPACE, header, row, start

N, TRIALS, OTHER_KEYS, OTHER_TRIALS = 100, 2000, 10, 250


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


def main() -> None:
    start()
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
    main()
