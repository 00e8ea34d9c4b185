"""What the two experiments of the paper share: their setting, their picture and their table."""

import argparse
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxband as jb
from jaxband.simulate import Curves, Errors, UniformInputs

Panels = dict[str, list[dict[str, Any]]]

SPACE = jb.PaleyWiener(eta=30.0, tail_energy=0.1)


def run(description: str, errors: Errors, panels: Panels) -> None:
    """Draw one data set with a panel for each entry, then measure every fit over many."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("figure", help="the picture to write")
    parser.add_argument(
        "--trials", type=int, default=500, help="data sets for the table; 0 for none"
    )
    args = parser.parse_args()
    with jax.enable_x64(True):
        draw(errors, panels, args.figure)
        if args.trials:
            tabulate(errors, panels, args.trials)


def draw(errors: Errors, panels: Panels, path: str) -> None:
    keys = jax.random.split(jax.random.key(3), 3)
    curve, x = Curves(SPACE)(keys[0]), UniformInputs(SPACE)(keys[1], 300)
    y, grid = curve(x) + errors(keys[2], x), np.linspace(0, 1, 400)
    size = 8, 3 * len(panels)
    figure, axes = plt.subplots(len(panels), figsize=size, sharey=True, layout="constrained")
    for ax, (title, fits) in zip(axes, panels.items(), strict=True):
        ax.plot(grid, curve(grid), "k--", linewidth=1, zorder=3, label="true curve")
        jb.plot([jb.fit(x, y, SPACE, **choices) for choices in fits], ax, ylabel=title)
    figure.savefig(path, dpi=100)


def tabulate(errors: Errors, panels: Panels, trials: int) -> None:
    print("| method | confidence | coverage | width |\n| --- | --- | --- | --- |")
    for title, fits in panels.items():
        for choices in fits:
            study = jb.coverage(SPACE, trials=trials, points=201, sample_noise=errors, **choices)
            width = study.width_quantiles[0.5]
            print(f"| {title} | {study.confidence:g} | {study.rate:.3f} | {width:.2f} |")
