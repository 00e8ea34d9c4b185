"""The noise models that --noise names. The parser reads this table, so it loads no JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jaxband as jb


class NoiseFlags(NamedTuple):
    """One value of --noise."""

    build: Callable[..., Any]  # from its column, or None, and the other flags that were given
    optional: str = ""  # its flags
    required: str = ""
    rows_per_degree: int = 30  # what a useful band needs, which limits an estimated cutoff


def _named(name: str) -> Callable[..., Any]:
    return lambda _, **given: getattr(jb, name)(**given)


def _counted(name: str) -> Callable[..., Any]:
    return lambda sizes: getattr(jb, name)(1 if sizes is None else sizes)


def _grouped(name: str, group: str) -> Callable[..., Any]:
    def build(labels: Any, **given: Any) -> Any:
        if labels is None:
            return getattr(jb, name)(**given)
        return jb.Invariant(getattr(jb, group)(labels), **given)

    return build


_GROUPS = "noise_scale groups"

NOISES = {
    "symmetric": NoiseFlags(_grouped("Symmetric", "SignFlips"), _GROUPS, rows_per_degree=10),
    "robust": NoiseFlags(_named("Robust"), "noise_scale", rows_per_degree=15),
    "quantile": NoiseFlags(lambda _, quantile=0.5: jb.Quantile(quantile), "quantile"),
    "binomial": NoiseFlags(_counted("Binomial"), "trials", rows_per_degree=1),
    "poisson": NoiseFlags(_counted("Poisson"), "exposure", rows_per_degree=1),
    "correlated": NoiseFlags(_named("Correlated"), "noise_scale", "memory", rows_per_degree=10),
    "exchangeable": NoiseFlags(_grouped("Exchangeable", "Permutations"), f"{_GROUPS} std_bound"),
    "gaussian": NoiseFlags(_named("Gaussian"), "noise_scale", rows_per_degree=3),
    "sub-gaussian": NoiseFlags(_named("SubGaussian"), required="scale", rows_per_degree=1),
    "bounded": NoiseFlags(_named("Bounded"), required="limit", rows_per_degree=1),
    "noiseless": NoiseFlags(_named("Noiseless"), rows_per_degree=1),
    "signed-permutations": NoiseFlags(
        lambda labels, **given: jb.Invariant(jb.SignFlips() * jb.Permutations(labels), **given),
        _GROUPS,
    ),
    "rotations": NoiseFlags(
        lambda _, **given: jb.Invariant(jb.Rotations(), **given), "noise_scale"
    ),
}

IMPLIED = {
    "quantile": "quantile",
    "trials": "binomial",
    "exposure": "poisson",
    "memory": "correlated",
}
"""Flags that choose their noise model, if --noise does not."""
COLUMNS = ("groups", "trials", "exposure")
