"""Noise whose distribution a group leaves unchanged: the distribution-free models.

Proof: docs/proofs/whole.md.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import checks, saved
from .._base.choice import Choice, traced
from .._base.flag import Flag
from .._base.noise import (
    AddedErrors,
    Noise,
    NoiseTraits,
    Simulation,
    noise_scale_field,
)
from .._core.fields import optional, real
from .._core.numerics import Scalar
from .._replicates.procedures import FlipTest, ReplicateTest
from .._replicates.traits import OnReplicates
from .groups import Group, Permutations, Rotations, SignFlips
from .rank_tests import ClusterSigns, Mixing, RowSigns


class _SymmetricTraits(RowSigns, OnReplicates):
    follows_outliers = True

    def replicate_test(self) -> ReplicateTest:
        return FlipTest()

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("laplace", scale)


class _ExchangeableTraits(Mixing):
    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("exponential", min(scale, float(self.noise.std_bound or scale)))


_GROUPS = Flag("--groups", takes="column")


class GroupNoise(Noise, abstract=True):
    """A model with a `group`, a `std_bound` and a `noise_scale`, as fields or as properties."""

    def __post_init__(self) -> None:
        for name in vars(self).keys() & {"std_bound", "noise_scale"}:
            self._set(**{name: checks.optional_positive(name, getattr(self, name))})


class RowFlips(GroupNoise, eq=True, abstract=True):
    """Noise whose rows may each flip their sign alone."""

    noise_scale: Scalar | None = noise_scale_field()

    @property
    def group(self) -> Group:
        return SignFlips()

    @property
    def std_bound(self) -> None:
        return None


class Symmetric(RowFlips, eq=True):
    """Independent noise that is symmetric about zero.

    Each row may have its own distribution, and it needs no mean or variance. The band's width
    follows the noise's local size. Against outliers use `Robust`. Weights change only the width.

    Args:
        noise_scale: A rough size of the noise, known without looking at y. It affects only the
            width, and helps when the noise is under a thousandth of the amplitude.

    Example:
        >>> jb.fit(x, y, space, jb.Symmetric()).m
        200
    """

    _flags = (Flag("--noise", choices=("symmetric",)), _GROUPS)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [cls()]

    @classmethod
    def _from_flags(cls, given: dict[str, Any]) -> Choice:
        if "groups" in given:
            return Invariant(SignFlips(given["groups"]), noise_scale=given.get("noise_scale"))
        return super()._from_flags(given)

    def _traits(self) -> NoiseTraits:
        return _SymmetricTraits(self)


class Exchangeable(GroupNoise, eq=True):
    """Noise whose joint distribution no reordering of the rows changes, skewed or not.

    Independent draws from one distribution qualify. One distribution for all rows is not enough:
    serial correlation, for one, breaks it. Alone this bounds differences of the curve, but not
    its level. With weights w, it is √w times the noise that must be exchangeable.

    Args:
        std_bound: A bound on the noise's standard deviation. It also asserts that the noise is
            uncorrelated with mean zero, which then bounds the level.
        noise_scale: As for `Symmetric`.

    Example:
        >>> skewed = np.sin(6 * x) + np.random.default_rng(0).exponential(0.1, 200) - 0.1
        >>> lower, upper = jb.fit(x, skewed, space, jb.Exchangeable(std_bound=0.15))(0.5)
        >>> bool(lower < np.sin(3) < upper)
        True
    """

    std_bound: Scalar | None = traced(
        optional(real),
        default=None,
        flag=Flag(
            "--std-bound",
            "exchangeable: bound on the standard deviation, which fixes the level",
            "S",
        ),
    )
    noise_scale: Scalar | None = noise_scale_field()

    _flags = (Flag("--noise", choices=("exchangeable",)), _GROUPS)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [Exchangeable(std_bound=0.1)]

    @classmethod
    def _from_flags(cls, given: dict[str, Any]) -> Choice:
        if "groups" in given:
            blocks = Permutations(given["groups"])
            return Invariant(blocks, given.get("std_bound"), given.get("noise_scale"))
        return super()._from_flags(given)

    @property
    def group(self) -> Group:
        return Permutations()

    def _traits(self) -> NoiseTraits:
        return _ExchangeableTraits(self)


class Invariant(GroupNoise):
    """Noise whose distribution is unchanged by every matrix of a compact group.

    With weights w, that must hold for √w times the noise.

    Args:
        group: `SignFlips(...)`, `Permutations(...)`, their product, `Rotations()` or
            `MatrixGroup(...)`.
        std_bound: As for `Exchangeable`; only with `Permutations`.
        noise_scale: As for `Symmetric`.

    Example:
        >>> pairs = jb.SignFlips(clusters=np.arange(200) // 2)
        >>> jb.fit(x, y, space, jb.Invariant(pairs)).ok
        True
    """

    group: Group = traced(saved.nested("group"), stand_in=None)
    std_bound: Scalar | None = traced(optional(real), default=None)
    noise_scale: Scalar | None = noise_scale_field()

    _flags = (Flag("--noise", choices=("signed-permutations", "rotations")), _GROUPS)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        groups = SignFlips(np.arange(rows) // 2), SignFlips() * Permutations(), Rotations()
        return [Invariant(group) for group in groups]

    @classmethod
    def _from_flags(cls, given: dict[str, Any]) -> Choice:
        group: Group = SignFlips() * Permutations(given.get("groups"))
        if given["noise"] == "rotations":
            if "groups" in given:
                raise ValueError("--groups does not apply to --noise rotations: drop it.")
            group = Rotations()
        return Invariant(group, noise_scale=given.get("noise_scale"))

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("group", self.group, Group, "SignFlips() or Permutations()")
        if self.std_bound is not None and not isinstance(self.group, Permutations):
            raise ValueError("std_bound serves only Permutations, which hide the level: drop it.")

    def _traits(self) -> NoiseTraits:
        if not isinstance(self.group, SignFlips):
            return Mixing(self)
        return RowSigns(self) if self.group.clusters is None else ClusterSigns(self)
