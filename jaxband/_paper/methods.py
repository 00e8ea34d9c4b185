"""The paper's methods and their settings. Proof: docs/proofs/paper.md."""

from collections.abc import Callable
from typing import Any, Literal

from .._base import checks, saved
from .._base.choice import fixed
from .._base.flag import Flag
from .._base.method import Method, MethodTraits
from .._core.advice import advise
from .._core.fields import of_type, optional, real

_REFINE_NORM = Flag(
    "--refine-norm", "paper's methods: use the refined norm bound", None, "method", "switch"
)


class PaperMethod(Method, eq=True, abstract=True):
    d: int | None = fixed(
        optional(of_type(int)),
        default=None,
        flag=Flag(
            "--d",
            "paper's methods: at how many inputs the curve is first bounded",
            None,
            "method",
            "integer",
        ),
    )
    alpha: float | None = fixed(
        optional(real),
        default=None,
        flag=Flag("--alpha", "paper's methods: risk of the norm bound", None, "method"),
    )
    refine_norm: bool = fixed(of_type(bool, int), default=True, flag=_REFINE_NORM)
    perturb: Literal["all", "first_d"] = fixed(
        of_type(str),
        default="all",
        flag=Flag(
            "--perturb",
            "paper's methods: perturb all residuals, or the first d as the paper says",
            section="method",
            takes="text",
            choices=("all", "first_d"),
        ),
    )
    ridge: float = fixed(
        real,
        default=0.0,
        flag=Flag("--ridge", "with --perturb first_d: the paper's lambda", None, "method"),
    )
    density: Callable[[Any], Any] | None = fixed(optional(saved.function("density")), default=None)
    min_density: float | None = fixed(optional(real), default=None)

    def __post_init__(self) -> None:
        self._set(
            d=None if self.d is None else checks.count("d", self.d),
            alpha=None if self.alpha is None else checks.probability("alpha", self.alpha),
            ridge=checks.nonnegative("ridge", checks.concrete("ridge", self.ridge)),
            min_density=checks.optional_positive(
                "min_density", checks.concrete("min_density", self.min_density)
            ),
        )
        if self.perturb not in ("all", "first_d"):
            raise ValueError(f"perturb must be 'all' or 'first_d', got {self.perturb!r}.")
        if self.ridge and self.perturb == "all":
            raise ValueError("ridge is the λ of perturb='first_d' and does nothing otherwise.")
        if callable(self.density) != (self.min_density is not None) or not (
            self.density is None or callable(self.density)
        ):
            raise ValueError("density must be a function, given with its lower bound min_density.")

    def _traits(self) -> MethodTraits:
        law = "uniform on the domain" if self.density is None else "drawn from the given density"
        name = "first d" if self.perturb == "first_d" else "paper's method"
        return MethodTraits(
            f"in use are independent of the noise and of each other, and {law}",
            [advise(name, method=type(self).__name__)],
        )


class Refined(PaperMethod, eq=True):
    """The paper's refined method: the norm bound τ₀ and ellipsoid-constrained intervals.

    Assumes independent inputs that are uniform on the domain, or have a known density. That
    is about the rows in use, so weights of 0 draw a warning.

    Args:
        d: At how many inputs, drawn with the key, the curve is first bounded; ⌈√n⌉ by default.
        alpha: The risk of the norm bound; half of the whole risk by default.
        refine_norm: Bound the norm over the ellipsoid (τ₀) and not over its box (τ).
        perturb: `"all"` residuals, or `"first_d"` as printed, which gives an infinite radius
            and so the space's own bounds.
        ridge: The paper's λ, in inner units, for `"first_d"` only.
        density: The inputs' density, as a JAX function of one input, if not uniform.
        min_density: A lower bound on `density` over the whole domain.

    Example:
        >>> drawn = np.random.default_rng(0).random(200)
        >>> refined = jb.fit(drawn, np.sin(6 * drawn), space, method=jb.Refined(d=15))
        >>> refined.anchors.rows.shape
        (15,)
    """

    _flags = (Flag("--method", choices=("refined",)),)


class Original(PaperMethod, eq=True):
    """The method that the paper refines: the norm bound τ and box-constrained intervals.

    Takes the arguments of `Refined`, with `refine_norm` off by default.

    Example:
        >>> jb.Original(d=15).refine_norm
        False
    """

    refine_norm: bool = fixed(of_type(bool, int), default=False, flag=_REFINE_NORM)

    _flags = (Flag("--method", choices=("original",)),)
