"""Coverage on the boundary of the space: under noise built to hurt it, and in windows."""

from typing import Any

import jax
import numpy as np

import jaxband as jb
from jaxband.simulate import Curves, Errors
from tests.reference import hostile

from .common import header, row, start

LEVELS = (0.5, 0.95)


def cells(space: Any, n: int, trials: int, noise: Any, **samplers: Any) -> list[str]:
    curves, found = Curves(space, boundary=True), []
    for level in LEVELS:
        study = jb.coverage(
            space, n, trials, noise, confidence=level, m=60, sample_curve=curves, **samplers
        )
        found.append(f"{study.rate:.3f} / {study.width_quantiles[0.5]:.2f}")
    return found


def long_cells(
    noise: Any, cutoff: float, per_degree: int, errors: Errors, trials: int
) -> list[str]:
    """Plain calls, which share their programs over the levels and the noises."""
    space, grid = jb.BandLimited(cutoff), np.linspace(0, 1, int(12 * cutoff))
    found, n = [], int(2 * cutoff * per_degree)
    for level in LEVELS:
        hits, widths = [], []
        for seed in range(trials):
            rng = np.random.default_rng(seed)
            x, phase = np.sort(rng.random(n)), rng.uniform(0, 7)
            y = np.cos(2 * np.pi * cutoff * x + phase) + errors(jax.random.key(seed), x)
            model = noise(n) if callable(noise) else noise
            lower, upper = np.array(
                jb.fit(x, y, space, model, confidence=level, m=20, key=seed)(grid)
            )
            truth = np.cos(2 * np.pi * cutoff * grid + phase)
            hits.append(np.all((lower <= truth) & (truth <= upper) & (upper < np.inf)))
            widths.append(np.median(upper - lower))
        found.append(f"{np.mean(hits):.3f} / {np.median(widths):.2f}")
    return found


def pairs(n: int) -> Any:
    return jb.Invariant(jb.SignFlips(np.arange(n) // 2))


def main() -> None:
    start()
    print("coverage / median width")
    header("noise model", "noise", *(f"at {level}" for level in LEVELS))
    for noise in (jb.Symmetric(), jb.Robust()):
        for kind in hostile.KINDS:
            samplers = {"sample_inputs": hostile.gapped, "sample_noise": kind}
            found = cells(jb.BandLimited(1.5), 120, 500, noise, **samplers)
            row(f"`{type(noise).__name__}`", kind.__name__.replace("_", " "), *found)

    header("in windows", "degrees of freedom", "noise", *(f"at {level}" for level in LEVELS))
    for name, noise, cutoff, per_degree, errors in [
        ("`Symmetric`", jb.Symmetric(), 72, 20, Errors("varying", 0.1)),
        ("clusters of two", pairs, 72, 20, Errors("laplace", 0.1)),
        ("`Robust`", jb.Robust(), 40, 25, Errors("cauchy", 0.03)),
        ("`Gaussian`", jb.Gaussian(), 208, 10, Errors("normal", 0.1)),
        ("`SubGaussian`", jb.SubGaussian(0.1), 208, 10, Errors("two-point", 0.1)),
    ]:
        row(name, 2 * cutoff, errors.kind, *long_cells(noise, cutoff, per_degree, errors, 60))


if __name__ == "__main__":
    main()
