"""Linear models in NumPy and SciPy, with the usual least-squares bands and an oracle's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

import jaxband as jb

GRID = np.linspace(0, 1, 101)


def natural_basis(knots, x):
    """The natural cubic splines that are 1 at one knot and 0 at the others."""
    splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return splines(inside) + (x - inside)[:, None] * splines(inside, 1)


def quantile_basis(x, df):
    knots = np.quantile(x, np.linspace(0, 1, df + 1))
    return lambda at: natural_basis(knots, at)


class Setting(NamedTuple):
    """One data set without its noise. The true curve is 0, as the errors do not depend on it."""

    x: object  # as `fit` takes it
    space: object
    design: np.ndarray
    questions: np.ndarray  # the rows φ that `ask` bounds
    ask: Callable  # from a band to its bounds at those
    along: np.ndarray  # the input along which the spread may vary
    every_direction: bool = False


def _values(at):
    return lambda band: np.asarray(band(at))


def polynomial(rng, rows, degree=1, leverage=False):
    x = rng.uniform(0, 1, rows)
    if leverage:  # Most rows lie near 0, and a few far out decide the slope.
        x = x**8
    at = np.linspace(x.min(), x.max(), len(GRID))
    design, questions = (np.vander(each, degree + 1) for each in (x, at))
    return Setting(x, jb.Polynomial(degree), design, questions, _values(at), x)


def beside_covariates(rng, rows, df=7, covariates=5):
    x = rng.uniform(0, 1, rows)
    z = rng.normal(size=(rows, covariates)) + x[:, None]
    table = {"x": x} | {f"z{k}": column for k, column in enumerate(z.T)}
    space = jb.Additive({name: jb.Polynomial(1) for name in table} | {"x": jb.Spline(df)})
    basis, at = quantile_basis(x, df), np.linspace(x.min(), x.max(), len(GRID))
    questions = np.hstack([basis(at), np.tile(z.mean(axis=0), (len(at), 1))])
    design = np.hstack([basis(x), z])
    return Setting(table, space, design, questions, lambda b: np.asarray(b.term("x")(at)), x)


def beside_a_factor(rng, rows, df=7, levels=40):
    """The questions are the curve's differences from its middle, which involve no average."""
    x, level = rng.uniform(0, 1, rows), rng.permutation(rows) % levels
    space = jb.Additive({"x": jb.Spline(df), "level": jb.Factor()})
    basis, at = quantile_basis(x, df), np.linspace(x.min(), x.max(), len(GRID))
    design = np.hstack([basis(x)[:, 1:], np.eye(levels)[level]])
    questions = np.pad((basis(at) - basis(np.array([0.503])))[:, 1:], ((0, 0), (0, levels)))

    def ask(band):
        return np.asarray(band.term("x").difference(at, 0.503))

    return Setting({"x": x, "level": level}, space, design, questions, ask, x)


def curves_by_group(rng, rows, df=6, groups=4):
    x, group = rng.uniform(0, 1, rows), rng.permutation(rows) % groups
    space = jb.Additive({"x": jb.Term(jb.Spline(df), by="group")})
    basis, at = quantile_basis(x, df), np.linspace(x.min(), x.max(), len(GRID))
    design = (np.eye(groups)[group][:, :, None] * basis(x)[:, None]).reshape(rows, -1)

    def ask(band):
        return np.hstack([band.term("x", level)(at) for level in range(groups)])

    return Setting(
        {"x": x, "group": group}, space, design, np.kron(np.eye(groups), basis(at)), ask, x
    )


def sum_of_splines(rng, rows, df=6, terms=4):
    table = {f"x{k}": rng.uniform(0, 1, rows) for k in range(terms)}
    space = jb.Additive(dict.fromkeys(table, jb.Spline(df)))
    bases = [quantile_basis(x, df) for x in table.values()]
    parts = [basis(x)[:, 1:] for basis, x in zip(bases, table.values(), strict=True)]
    design, questions = np.hstack([np.ones((rows, 1)), *parts]), []
    for k, basis in enumerate(bases):
        questions.append(np.tile(design.mean(axis=0), (len(GRID), 1)))
        questions[-1][:, 1 + k * df : 1 + (k + 1) * df] = basis(GRID)[:, 1:]

    def ask(band):
        return np.hstack([band.term(name)(GRID) for name in table])

    return Setting(table, space, design, np.vstack(questions), ask, table["x0"])


def many_features(rng, rows, features=16):
    x, at = rng.normal(size=(rows, features - 1)), rng.normal(size=(len(GRID), features - 1))
    design, questions = (np.column_stack([np.ones(len(each)), each]) for each in (x, at))
    return Setting(x, jb.Linear(), design, questions, _values(at), np.abs(x[:, 0]) / 3, True)


def half_widths(setting, sd, confidence, rng, draws=4000):
    """Those of the simultaneous band of least squares, if each row's noise has this sd."""
    frame, factor = np.linalg.qr(setting.design)
    directions = setting.questions @ np.linalg.inv(factor)
    root = np.linalg.qr(frame * sd[:, None])[1]
    errors = directions @ root.T
    deviations, normal = np.linalg.norm(errors, axis=1), rng.normal(size=(len(root), draws))
    if setting.every_direction:  # Scheffé's band
        largest = np.linalg.norm(normal, axis=0)
    else:
        largest = np.abs(errors @ normal / deviations[:, None]).max(axis=0)
    return np.quantile(largest, confidence) * deviations


def least_squares_covers(setting, y, confidence, rng):
    """Whether the bands with classical and with HC3 standard errors hold the curve 0."""
    frame, factor = np.linalg.qr(setting.design)
    estimate = setting.questions @ np.linalg.solve(factor, frame.T @ y)
    residual, leverage = y - frame @ (frame.T @ y), np.sum(frame**2, axis=1)
    classical = np.full(len(y), np.sqrt(residual @ residual / (len(y) - len(factor))))
    return [
        bool(np.all(np.abs(estimate) <= half_widths(setting, sd, confidence, rng, 2000)))
        for sd in (classical, np.abs(residual) / (1 - leverage))
    ]


def unequal(along):
    return 0.1 + 1.9 * along**2
