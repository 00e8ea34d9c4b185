"""A ball in the reproducing kernel Hilbert space of any kernel. Proof: docs/proofs/whole.md."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import Array

from .._base import checks, dates, printing, saved
from .._base.box import Box, check_domain
from .._base.choice import Choice, fixed, traced
from .._base.flag import Flag
from .._base.space import (
    Space,
    UnitCurve,
    center_field,
    domain_field,
    pair_field,
    scale_field,
)
from .._core.fields import Context, of_type, optional, real, within
from .._core.numerics import Scalar, working, working_dtype
from .._core.tree import as_static, static
from .._kernel.features.base import MAX_FEATURES, Features
from .._kernel.features.frozen import FrozenKernel, Kernel
from .._kernel.features.kernels import kernel_matrix
from .._kernel.features.smooth import smooth_features
from .._kernel.features.survey import (
    own_kernel_features,
    own_survey,
    stationary_features,
    stationary_survey,
)
from .._kernel.traits import Ball
from . import random_curves
from .kernels import Matern, SquaredExponential, Stationary, smoothness

_MATERN_ORDERS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5}


def _read_kernel(value: Any, context: Context) -> Any:
    if value == saved.FUNCTION:
        return context.function("kernel")
    return saved.read(value, context, "kernel")


class KernelBall(Space, eq=True):
    """Curves with f − center in a kernel's Hilbert space, of norm at most `norm_bound`.

    Args:
        kernel: `SquaredExponential(...)`, `Matern(...)`, or a positive semi-definite JAX
            function of two single points (scalars, or vectors with several axes). It may
            jump, and is called at x exactly as you give it. The space keeps the function as it is
            now, whatever then happens to the variables that it reads.
        norm_bound: Bound on the kernel norm of f − center.
        domain: `(start, end)`, as numbers, dates or durations; or a pair for each of up to
            32 axes.
        center: The value that the curve is measured from.
        rank: Most fixed features to use; 104 with one axis and 200 with more by default. What they
            miss is added to the band, so a rough kernel gains from more. Where they miss much,
            the noise models that can also use the kernel's sections at the inputs.
        lipschitz: For a kernel of your own, a bound on ‖k(x, ·) − k(x′, ·)‖ / ‖x − x′‖.
            Derivatives, integrals and extremes need it; the band does not.
        values: As for `BandLimited`.
        scale: Likewise. The kernel is then called at log₁₀ x.

    Example:
        >>> ball = jb.KernelBall(jb.SquaredExponential(0.3), norm_bound=3.0)
        >>> jb.fit(x, y, ball, jb.SubGaussian(0.15)).ok
        True
    """

    kernel: Kernel = fixed(
        _read_kernel,
        flag=Flag(
            "--kernel",
            "a ball in this kernel's space",
            section="smoothness",
            takes="text",
            selects=True,
            choices=("squared-exponential", "matern12", "matern32", "matern52"),
        ),
    )
    norm_bound: Scalar = traced(
        real,
        flag=Flag(
            "--norm-bound",
            "bound on the kernel norm, or on a model's coefficients",
            "B",
            "smoothness",
        ),
    )
    domain: tuple[Any, ...] = domain_field()
    center: Scalar = center_field()
    rank: int | None = fixed(
        optional(of_type(int)),
        default=None,
        flag=Flag("--rank", "with --kernel: most features", "N", "smoothness", "integer"),
    )
    lipschitz: float | None = fixed(optional(real), default=None)
    values: Any = pair_field()
    scale: Any = scale_field()
    _peak: float = fixed(within(1e-300, 1e300), init=False)
    _frozen: FrozenKernel | None = static(init=False)

    _flags = (
        Flag(
            "--lengthscale",
            "with --kernel: in units of x, or a duration",
            "L",
            "smoothness",
            "length",
            required=True,
        ),
    )

    def __post_init__(self) -> None:
        if not callable(self.kernel) or isinstance(self.kernel, type):
            raise ValueError(f"kernel must be such as Matern(0.2), or a function: {self.kernel!r}.")
        lipschitz = checks.concrete("lipschitz", self.lipschitz)
        self._set(
            norm_bound=checks.positive("norm_bound", self.norm_bound),
            center=checks.number("center", self.center),
            domain=check_domain(self.domain),
            lipschitz=checks.optional_positive("lipschitz", lipschitz),
        )
        self._check_axis()
        if self.rank is not None and checks.count("rank", self.rank) > MAX_FEATURES:
            raise ValueError(f"rank must be at most {MAX_FEATURES}, got {self.rank}.")
        dimension, built_in = Box.of(self.domain).dimension, isinstance(self.kernel, Stationary)
        if np.size(getattr(self.kernel, "lengthscale", 1)) not in (1, dimension):
            raise ValueError("lengthscale needs one value, or one for each axis of the domain.")
        frozen = None if built_in else FrozenKernel(self.kernel, dimension)
        self._set(kernel=as_static(self.kernel), _frozen=frozen)
        self._set(_peak=1.0 if built_in else self._traits().survey().peak)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        kernels = SquaredExponential(0.3), Matern(0.5, 1.5)
        return [KernelBall(kernel, 1.0, center=0.5) for kernel in kernels]

    @classmethod
    def _from_flags(cls, given: dict[str, Any]) -> Choice:
        lengthscale, nu = given["lengthscale"], _MATERN_ORDERS.get(given["kernel"])
        if dates.is_duration(lengthscale):
            lengthscale = dates.duration("--lengthscale", lengthscale)
        kernel = SquaredExponential(lengthscale) if nu is None else Matern(lengthscale, nu)
        return super()._from_flags(given | {"kernel": kernel})

    def _to_flags(self, length: Callable[[float], str]) -> dict[str, Any]:
        if not isinstance(self.kernel, Stationary):
            raise ValueError("No flags state a kernel of your own.")
        names = {nu: name for name, nu in _MATERN_ORDERS.items()}
        name = names.get(smoothness(self.kernel), "squared-exponential")
        kernel = {"kernel": name, "lengthscale": self.kernel.lengthscale}
        return kernel | super()._to_flags(length) | kernel

    def _traits(self) -> "KernelTraits":
        return KernelTraits(self)


class KernelTraits(Ball):
    """The features of a kernel, built in or the user's own."""

    size_name, finer = "norm_bound", "wave below lengthscale"

    @property
    def own_kernel(self) -> FrozenKernel | None:
        return self.space._frozen

    @property
    def peak(self) -> float:
        """The largest k(x, x)."""
        return float(self.space._peak)

    @property
    def scale(self) -> Scalar:
        return self.space.norm_bound * math.sqrt(self.peak)

    @property
    def energy_unit(self) -> Scalar:
        return self.space.norm_bound**2

    @property
    def _rank(self) -> int:
        return int(self.space.rank or (104 if self.box.dimension == 1 else 200))

    @property
    def _stationary(self) -> tuple[tuple[float, ...], float]:
        """A built-in kernel's inverse lengthscales in unit coordinates, and its ν."""
        kernel = self.space.kernel
        return tuple((self.box.half / np.array(kernel.lengthscale)).tolist()), smoothness(kernel)

    def survey(self) -> Any:
        """The pivots, and how well they span the kernel."""
        if self.own_kernel is None:
            return stationary_survey(*self._stationary, self._rank)
        ends = self.box.straight.lower, self.box.straight.upper
        return own_survey(self.own_kernel, *ends, self._rank, np.dtype(float))

    @property
    def remainder(self) -> float:
        return float(self.survey().remainder)

    def features(self, tolerance: float) -> Features:
        if self.own_kernel is not None:
            box = self.box.straight
            ends, lipschitz = (box.lower, box.upper), self.space.lipschitz
            return own_kernel_features(
                self.own_kernel, ends, self._rank, self.peak, lipschitz, tolerance
            )
        rates, nu = self._stationary
        features = stationary_features(rates, nu, self._rank, tolerance)
        smooth = len(rates) == 1 and nu == math.inf and not self.remainder
        if smooth and working_dtype() == np.float32:
            return smooth_features(rates[0], features.detail)
        return features

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        # A built-in kernel needs no offset, which would cost digits.
        middle = self.box.middle if self.own_kernel else np.zeros(self.box.dimension)

        def gram(*points: Array) -> Array:
            first, second = (
                working(middle)[None] + working(self.box.half)[None] * t for t in points
            )
            return kernel_matrix(self.own_kernel or self.space.kernel, first, second) / self.peak

        return random_curves.kernel_sum(gram, self.box.dimension, key, boundary)

    def caption(self) -> str:
        if self.own_kernel:
            return f"has a kernel norm of at most {printing.exact(self.space.norm_bound)}"
        show = dates.describe_duration if self.box.timed else "{:g}".format
        lengths = list(map(show, np.atleast_1d(self.space.kernel.lengthscale)))
        return f"is smooth over {printing.by_axis(lengths)}"

    def assumption(self) -> str:
        name = "the given kernel" if self.own_kernel else str(self.space.kernel)
        if self.box.timed and not self.own_kernel:
            length = np.ravel(self.space.kernel.lengthscale)[0]
            name = name.replace(repr(float(length)), repr(dates.describe_duration(length)))
        center, bound = map(printing.exact, (self.center, self.space.norm_bound))
        return f"is {center} plus a function of norm at most {bound} for {name}"
