"""A ball in the reproducing kernel Hilbert space of any kernel."""

import math
from typing import Any

import numpy as np

from .._core.numerics import Scalar, working_dtype
from .._core.tree import as_static, static
from .._features.base import MAX_FEATURES, Features
from .._features.frozen import FrozenKernel, Kernel
from .._features.smooth import smooth_features
from .._features.survey import (
    own_kernel_features,
    own_survey,
    stationary_features,
    stationary_survey,
)
from .._units import checks
from .._units.box import check_domain
from .base import Space
from .kernels import Stationary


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
    """

    kernel: Kernel = static()
    norm_bound: Scalar
    domain: tuple[Any, ...] = static(default=(0.0, 1.0))
    center: Scalar = 0.0
    rank: int | None = static(default=None)
    lipschitz: float | None = static(default=None)
    _peak: float = static(init=False)
    _frozen: FrozenKernel | None = static(init=False)
    _size_name, _finer = "norm_bound", "wave below lengthscale"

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
        if self.rank is not None and checks.count("rank", self.rank) > MAX_FEATURES:
            raise ValueError(f"rank must be at most {MAX_FEATURES}, got {self.rank}.")
        if np.size(getattr(self.kernel, "lengthscale", 1)) not in (1, self._box.dimension):
            raise ValueError("lengthscale needs one value, or one for each axis of the domain.")
        frozen = FrozenKernel(self.kernel, self._box.dimension) if self._may_jump else None
        self._set(kernel=as_static(self.kernel), _frozen=frozen)
        self._set(_peak=self._survey().peak if self._may_jump else 1.0)

    def _survey(self) -> Any:
        box, kernel = self._box, self.kernel
        if isinstance(kernel, Stationary):
            return stationary_survey(kernel._rates(box.half), kernel._smoothness, self._rank)
        return own_survey(self._frozen, box.lower, box.upper, self._rank, np.dtype(float))

    @property
    def _remainder(self) -> float:
        return float(self._survey().remainder)

    @property
    def _rank(self) -> int:
        return self.rank or (104 if self._box.dimension == 1 else 200)

    @property
    def _may_jump(self) -> bool:
        return not isinstance(self.kernel, Stationary)

    @property
    def _scale(self) -> Scalar:
        return self.norm_bound * math.sqrt(self._peak)

    @property
    def _energy_unit(self) -> Scalar:
        return self.norm_bound**2

    def _features(self, tolerance: float) -> Features:
        box, kernel = self._box, self.kernel
        if isinstance(kernel, Stationary):
            rates = kernel._rates(box.half)
            sections = stationary_features(rates, kernel._smoothness, self._rank, tolerance)
            smooth = len(rates) == 1 and kernel._smoothness == math.inf and not self._remainder
            if smooth and working_dtype() == np.float32:
                return smooth_features(rates[0], sections.detail)
            return sections
        assert self._frozen is not None
        ends = box.lower, box.upper
        return own_kernel_features(
            self._frozen, ends, self._rank, self._peak, self.lipschitz, tolerance
        )

    def _assumption(self) -> str:
        name = self.kernel if isinstance(self.kernel, Stationary) else "the given kernel"
        return f"is {self.center:g} plus a function of norm at most {self.norm_bound:g} for {name}"
