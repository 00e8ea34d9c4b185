"""Guaranteed simultaneous confidence bands for a regression curve, on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from ._advice.design import design_inputs as design_inputs
    from ._advice.diagnose import diagnose as diagnose
    from ._advice.suggest import suggest_space as suggest_space
    from ._band.band import Band as Band
    from ._band.band import load as load
    from ._band.fit import fit as fit
    from ._band.sequential import sequential as sequential
    from ._core.status import BandWarning as BandWarning
    from ._core.status import Status as Status
    from ._io.plot import plot as plot
    from ._methods.direct import Direct as Direct
    from ._noise.bounded import Bounded as Bounded
    from ._noise.bounded import Noiseless as Noiseless
    from ._noise.gaussian import Gaussian as Gaussian
    from ._noise.gaussian import SubGaussian as SubGaussian
    from ._noise.groups import MatrixGroup as MatrixGroup
    from ._noise.groups import Permutations as Permutations
    from ._noise.groups import Rotations as Rotations
    from ._noise.groups import SignFlips as SignFlips
    from ._noise.invariant import Exchangeable as Exchangeable
    from ._noise.invariant import Invariant as Invariant
    from ._noise.invariant import Symmetric as Symmetric
    from ._noise.robust import Robust as Robust
    from ._paper.gradient import kgp as kgp
    from ._paper.interpolation import interpolate as interpolate
    from ._paper.methods import Original as Original
    from ._paper.methods import Refined as Refined
    from ._paper.sps import sps as sps
    from ._simulate.engine import coverage as coverage
    from ._spaces.bandlimited import BandLimited as BandLimited
    from ._spaces.bandlimited import MultiBand as MultiBand
    from ._spaces.bandlimited import PaleyWiener as PaleyWiener
    from ._spaces.kernel_ball import KernelBall as KernelBall
    from ._spaces.kernels import Matern as Matern
    from ._spaces.kernels import SquaredExponential as SquaredExponential
    from ._spaces.kernels import paley_wiener_gram as paley_wiener_gram
    from ._spaces.kernels import paley_wiener_kernel as paley_wiener_kernel

# Names load on first use, so that `jaxband --help` does not wait for JAX.
_EXPORTS = {
    "_advice.design": "design_inputs",
    "_advice.diagnose": "diagnose",
    "_advice.suggest": "suggest_space",
    "_band.band": "Band load",
    "_core.status": "BandWarning Status",
    "_band.fit": "fit",
    "_band.sequential": "sequential",
    "_io.plot": "plot",
    "_methods.direct": "Direct",
    "_paper.methods": "Original Refined",
    "_noise.bounded": "Bounded Noiseless",
    "_noise.gaussian": "Gaussian SubGaussian",
    "_noise.groups": "MatrixGroup Permutations Rotations SignFlips",
    "_noise.invariant": "Exchangeable Invariant Symmetric",
    "_noise.robust": "Robust",
    "_paper.gradient": "kgp",
    "_paper.interpolation": "interpolate",
    "_paper.sps": "sps",
    "_simulate.engine": "coverage",
    "_spaces.bandlimited": "BandLimited MultiBand PaleyWiener",
    "_spaces.kernel_ball": "KernelBall",
    "_spaces.kernels": "Matern SquaredExponential paley_wiener_gram paley_wiener_kernel",
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'jaxband' has no attribute {name!r}")
        value = globals()[name] = getattr(
            importlib.import_module(f".{_MODULES[name]}", __name__), name
        )
        return value

    def __dir__() -> list[str]:
        return __all__
