"""The residuals of a linear model for `diagnose`, and the advice when it lacks fit."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.rows import Data, Points
from .._base.space import Space, box_of, space_traits
from .._core.advice import IN_COMMAND
from .._core.stages import in_chunks, stage
from .._core.tree import on_host
from .._kernel.features.basis import Floats
from .._kernel.traits import Ball
from .._linear.basis import Levels
from .._linear.design import Design
from .._linear.traits import PiecewiseSpace, linear_traits
from .departures import Departure, Variable
from .residuals import Residuals, huber_residuals

_MOST_COORDINATES = 8
_FREE, _BOUNDED = 1e5, 10.0
"""Factors on the columns, which make the ridge negligible for free coefficients, and weak for
those with a bound."""


@stage()
def _columns(design: Design, error: jax.Array, points: Points) -> tuple[jax.Array, ...]:
    phi, errors, remainders = zip(*design.parts(points, error), strict=True)
    return jnp.hstack(phi), jnp.hstack(errors), sum(remainders[1:], remainders[0])


class Model(NamedTuple):
    """A linear model and its rows, on the host. y = center + unit · (an inner value)."""

    space: Space
    design: Design
    data: Data
    center: Any
    unit: Any

    def inputs(self, source: int) -> Floats:
        """One input of every row, as the user's numbers."""
        points = self.design.points_of(source, self.data.rows.points)
        return self.design.bases[source].restore(linear_traits(self.space).inputs()[source], points)

    def residuals(self, rows: np.ndarray, extra: Floats | None = None) -> tuple[Residuals, Floats]:
        """The residuals of some rows, and how far each one's mean may be from the model.

        The `extra` columns are fitted too.
        """
        own = jax.tree.map(lambda part: part[rows], self.data.rows)
        with jax.enable_x64(own.y.dtype == np.float64), jax.core.eval_context():
            found = in_chunks(
                functools.partial(_columns, self.design, self.data.t_error), own.points, 512
            )
            members, radii = on_host(self.design.balls())
        phi, errors, remainder = (np.asarray(part, float) for part in found)
        y, scales = np.asarray(own.y, float), np.asarray(own.weight, float)
        scales = scales / np.quantile(scales, 0.75)
        free, lengths = ~members.any(axis=0), np.linalg.norm(phi, axis=0) + 1e-300
        epsilon = float(np.finfo(own.y.dtype).eps)
        left, sizes, right = np.linalg.svd(phi[:, free] / lengths[free], full_matrices=False)
        kept = sizes > 4 * epsilon**0.8
        coefficients = right[kept].T @ (left[:, kept].T @ y / sizes[kept]) / lengths[free]
        rounding = errors[:, free] @ np.abs(coefficients)
        rounding += 4 * epsilon * (np.abs(y) + abs(self.center / self.unit))
        columns = [
            _FREE * left[:, kept],
            _BOUNDED * (phi * (radii @ members))[:, ~free] / self.unit,
        ]
        if extra is not None:
            columns.append(_FREE * extra / scales[:, None])
        floor = float(np.linalg.norm(rounding * scales))
        fitted = huber_residuals(np.hstack(columns), y, scales, floor, False)
        t = np.column_stack([each.values for each in self.variables(rows)][:_MOST_COORDINATES])
        return Residuals(t, scales, *fitted, floor, ()), scales * (rounding + remainder / self.unit)

    def variables(self, rows: np.ndarray) -> list[Variable]:
        """Each coordinate of each input. A long input gives its principal components instead."""
        design, found = self.design, []
        groups = {block.source: block.group for block in design.blocks}

        def coordinates(source: int) -> Floats:
            return np.asarray(design.points_of(source, self.data.rows.points).t[rows], float)

        for source, basis in enumerate(design.bases):
            t, group = coordinates(source), groups.get(source)
            levels = None if group is None else coordinates(group)[:, 0]
            size = 0 if isinstance(basis, Levels) else math.ceil(basis.size ** (1 / t.shape[1]))
            if combined := t.shape[1] > _MOST_COORDINATES:
                t = t - t.mean(axis=0)
                t = t @ np.linalg.svd(t[:1000], full_matrices=False)[2][:_MOST_COORDINATES].T
            found += [
                Variable(source, None if combined else axis, values, size, levels)
                for axis, values in enumerate(t.T)
            ]
        return found


def _name(model: Model, variable: Variable) -> str:
    name = linear_traits(model.space).input_names()[variable.source]
    if variable.axis is None:
        return f"a combination of the numbers in {name}"
    several = model.design.bases[variable.source].dimension > 1
    return f"coordinate {variable.axis} of {name}" if several else name


def _between(model: Model, variable: Variable, rows: np.ndarray, first: int) -> str:
    """The shortest number, or a date, in the gap before the first row after a jump."""
    x = model.inputs(variable.source)[rows, variable.axis or 0]
    box = box_of(linear_traits(model.space).inputs()[variable.source])
    after, before = x[first], x[variable.values < variable.values[first]].max()
    middle = (before + after) / 2
    for digits in range(1, 18):
        if box.timed:
            day = 86400 * math.ceil(middle / 86400)
            return box.show(day if day <= after + (after - before) / 100 else round(middle))
        if abs(float(f"{middle:.{digits}g}") - middle) < 0.49 * (after - before):
            break
    return f"{float(f'{middle:.{digits}g}'):.15g}"


def _interaction_cure(model: Model, first: Variable, second: Variable) -> str:
    names = [_name(model, each) for each in (first, second)]
    if first.source == second.source:
        return "Add their product to the features."
    if not first.size:
        return "Join the two labels in one column, and use that in the place of both."
    if not second.size and first.groups is not None:
        group = next(block.group for block in model.design.blocks if block.source == first.source)
        by = linear_traits(model.space).input_names()[group or 0]
        return f"Join {by} and {names[1]} in one column, and use that in the place of both."
    if not second.size:
        python = f"Give the term a curve for each level, with Term(..., by={names[1]})."
        return f"Fit each level of {names[1]} apart, or use --by." if IN_COMMAND.get() else python
    if names[0] == names[1]:
        return "If one term scales the other, fit log y."
    return "Add a column that holds their product, as a linear term."


def advice(model: Model, found: Departure, rows: np.ndarray, residuals: Residuals) -> str:
    """Which term is wrong, in what way, and what to state instead."""
    variable = found.variables[0]
    traits = space_traits(linear_traits(model.space).inputs()[variable.source])
    blocks, name = model.design.blocks, _name(model, variable)
    term = next((block.name for block in blocks if block.source == variable.source), "")
    subject = f"the term {term!r}" if len(blocks) > 1 else "the curve"
    shape = found.columns @ (found.columns.T @ residuals.raw) / residuals.scales
    size, command = float(np.abs(shape).max() * model.unit), IN_COMMAND.get()
    if found.kind == "interaction":
        first, second = (_name(model, each) for each in found.variables)
        seen = f"the effect of {first} changes with {second}, by up to {size:.2g}."
        if first == second:
            seen = f"{subject} and another term of {first} do not simply add up."
        return f"{seen} {_interaction_cure(model, *found.variables)}"
    if found.kind == "jump" and isinstance(traits, PiecewiseSpace):
        place = _between(model, variable, rows, int(found.detail))
        shown = repr(place) if traits.box.timed else place
        cure = f"--break {place}" if command else f"{shown} to its breaks"
        return f"{subject} seems to jump near {name} = {place}. If it can, add {cure}."
    seen = f"{subject} misses a bend of up to {size:.2g} along {name}."
    if isinstance(traits, PiecewiseSpace):
        df = max(math.ceil(1.25 * found.detail) + 2, math.ceil(1.5 * variable.size))
        flags = f"--spline {df}" + (
            f", or --adjust COL:{df} for a covariate" if len(blocks) > 1 else ""
        )
        return f"{seen} Use {flags if command else f'Spline({df})'}."
    if isinstance(traits, Ball):
        return f"{seen} Give it a higher cutoff, more harmonics or a shorter lengthscale."
    return f"{seen} Add features that can follow it, or state a misfit of {1.5 * size:.2g} or more."
