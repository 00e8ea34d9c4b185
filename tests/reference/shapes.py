"""The setting in which shapes are measured, and linear programs for their bounds."""

import numpy as np
from scipy.optimize import linprog

import jaxband as jb

QUERIES = np.linspace(0.05, 0.95, 101)
SETTINGS = {
    "increasing, logistic": (jb.Shape("increasing"), lambda x: 1 / (1 + np.exp(-20 * (x - 0.5)))),
    "increasing, step": (jb.Shape("increasing"), lambda x: 1.0 * (x > 0.5)),
    "increasing, √x": (jb.Shape("increasing"), np.sqrt),
    "convex, 4(x − ½)²": (jb.Shape("convex"), lambda x: 4 * (x - 0.5) ** 2),
    "convex, abs(2x − 1)": (jb.Shape("convex"), lambda x: np.abs(2 * x - 1)),
    "curvature within 4π², sin 2πx": (
        jb.Shape(curvature=4 * np.pi**2),
        lambda x: np.sin(2 * np.pi * x),
    ),
}


def shape_data(curve, seed, n=500):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return x, curve(x) + rng.normal(0, 0.2, n)


def _between(rows, pair, keyword_low, keyword_high):
    low, high = pair or (None, None)
    low = max(low or 0, 0) if keyword_low else low
    high = min(high or 0, 0) if keyword_high else high
    return [
        (sign * rows, np.full(len(rows), sign * end))
        for sign, end in ((-1, low), (1, high))
        if end is not None
    ]


def programs(shape, grid):
    """(A, b) with A f ≤ b for the values on a sorted grid: one pair for each place of a peak."""
    eye, words = np.eye(len(grid)), shape.shapes
    slopes = np.diff(eye, axis=0) / np.diff(grid)[:, None]
    bends = 2 * np.diff(slopes, axis=0) / (grid[2:] - grid[:-2])[:, None]
    parts = [
        *_between(eye, shape.values, False, False),
        *_between(slopes, shape.slope, "increasing" in words, "decreasing" in words),
        *_between(bends, shape.curvature, "convex" in words, "concave" in words),
        (0 * eye[:1], np.zeros(1)),
    ]
    for peak in range(len(grid)) if "peaked" in words else [None]:
        turning = (
            []
            if peak is None
            else [(np.vstack([-slopes[:peak], slopes[peak:]]), np.zeros(len(slopes)))]
        )
        yield tuple(map(np.concatenate, zip(*parts, *turning, strict=True)))


def extremes(shape, grid, statements, functionals):
    """The least and greatest of each functional over the shape's curves with A f ≤ b."""
    found = np.full((2, len(functionals)), -np.inf)
    for matrix, bound in programs(shape, grid):
        matrix, bound = np.vstack([matrix, statements[0]]), np.append(bound, statements[1])
        if linprog(np.zeros(len(grid)), matrix, bound, bounds=(None, None)).status == 2:
            continue
        for side, k in np.ndindex(found.shape):
            solved = linprog((1 - 2 * side) * functionals[k], matrix, bound, bounds=(None, None))
            found[side, k] = max(found[side, k], -solved.fun if solved.status == 0 else np.inf)
    return found * [[-1], [1]]
