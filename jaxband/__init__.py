"""Guaranteed simultaneous confidence bands for a regression curve, on JAX."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from ._pickles import OldModules

__version__ = "0.3.0"

sys.meta_path.append(OldModules)

if TYPE_CHECKING:
    from ._band.band import Band as Band
    from ._band.band import load as load
    from ._band.compare import compare as compare
    from ._band.fit import fit as fit
    from ._band.fit_replicates import fit_replicates as fit_replicates
    from ._band.sequential import sequential as sequential
    from ._base.method import Direct as Direct
    from ._core.status import BandWarning as BandWarning
    from ._core.status import Status as Status
    from ._model.bandlimited import BandLimited as BandLimited
    from ._model.bandlimited import MultiBand as MultiBand
    from ._model.bandlimited import PaleyWiener as PaleyWiener
    from ._model.bounded import Bounded as Bounded
    from ._model.bounded import Noiseless as Noiseless
    from ._model.correlated import Correlated as Correlated
    from ._model.counts import Binomial as Binomial
    from ._model.counts import Poisson as Poisson
    from ._model.gaussian import Gaussian as Gaussian
    from ._model.gaussian import SubGaussian as SubGaussian
    from ._model.groups import MatrixGroup as MatrixGroup
    from ._model.groups import Permutations as Permutations
    from ._model.groups import Rotations as Rotations
    from ._model.groups import SignFlips as SignFlips
    from ._model.invariant import Exchangeable as Exchangeable
    from ._model.invariant import Invariant as Invariant
    from ._model.invariant import Symmetric as Symmetric
    from ._model.kernel_ball import KernelBall as KernelBall
    from ._model.kernels import Matern as Matern
    from ._model.kernels import SquaredExponential as SquaredExponential
    from ._model.kernels import paley_wiener_gram as paley_wiener_gram
    from ._model.kernels import paley_wiener_kernel as paley_wiener_kernel
    from ._model.periodic import Periodic as Periodic
    from ._model.quantile import Quantile as Quantile
    from ._model.robust import Robust as Robust
    from ._model.shape import Shape as Shape
    from ._paper.gradient import kgp as kgp
    from ._paper.interpolation import interpolate as interpolate
    from ._paper.methods import Original as Original
    from ._paper.methods import Refined as Refined
    from ._paper.sps import sps as sps
    from ._tools.coverage import coverage as coverage
    from ._tools.design import design_inputs as design_inputs
    from ._tools.diagnose import diagnose as diagnose
    from ._tools.plot import plot as plot
    from ._tools.suggest import suggest_space as suggest_space
    from ._tools.suggestion import suggest as suggest

# Names load on first use, so that `jaxband --help` does not wait for JAX.
_EXPORTS = {
    "_band.band": "Band load",
    "_band.compare": "compare",
    "_band.fit": "fit",
    "_band.fit_replicates": "fit_replicates",
    "_band.sequential": "sequential",
    "_core.status": "BandWarning Status",
    "_model.bandlimited": "BandLimited MultiBand PaleyWiener",
    "_model.bounded": "Bounded Noiseless",
    "_model.correlated": "Correlated",
    "_model.counts": "Binomial Poisson",
    "_model.gaussian": "Gaussian SubGaussian",
    "_model.groups": "MatrixGroup Permutations Rotations SignFlips",
    "_model.invariant": "Exchangeable Invariant Symmetric",
    "_model.kernel_ball": "KernelBall",
    "_model.kernels": "Matern SquaredExponential paley_wiener_gram paley_wiener_kernel",
    "_base.method": "Direct",
    "_model.periodic": "Periodic",
    "_model.quantile": "Quantile",
    "_model.robust": "Robust",
    "_model.shape": "Shape",
    "_paper.gradient": "kgp",
    "_paper.interpolation": "interpolate",
    "_paper.methods": "Original Refined",
    "_paper.sps": "sps",
    "_tools.coverage": "coverage",
    "_tools.design": "design_inputs",
    "_tools.diagnose": "diagnose",
    "_tools.plot": "plot",
    "_tools.suggest": "suggest_space",
    "_tools.suggestion": "suggest",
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
