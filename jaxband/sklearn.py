"""jaxband as a scikit-learn regressor."""

import warnings
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import NDArray

from ._advice.suggest import suggest_space
from ._core.extras import require
from ._core.status import BandWarning
from ._fit import DIRECT, SYMMETRIC, fit

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["BandRegressor"]


class BandRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc, unused-ignore]
    """A regressor whose `predict_interval` is a simultaneous band for the true curve.

    It computes in float64 and leaves JAX's settings alone.

    Args:
        space: As for `fit`, in the units that reach this step of a pipeline. If None it comes
            from `suggest_space`, with a warning that the guarantee does not cover that.
        noise: As for `fit`; `Symmetric()` if None.
        method: As for `fit`; `Direct()` if None.
        confidence: As for `fit`.
        m: As for `fit`.
        key: As for `fit`.
        columns: The positions or names of the columns of X to use, up to three; all if None.

    Attributes:
        band_: The fitted `Band`.
    """

    def __init__(
        self,
        space: Any = None,
        noise: Any = None,
        method: Any = None,
        confidence: float = 0.95,
        m: int | None = None,
        key: Any = 0,
        columns: Any = None,
    ) -> None:
        self.space = space
        self.noise = noise
        self.method = method
        self.confidence = confidence
        self.m = m
        self.key = key
        self.columns = columns

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the band to X of shape (n, features) and y of shape (n,)."""
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        x, space = self._inputs(X), self.space
        with jax.enable_x64(True):
            if space is None:
                space = suggest_space(x, y)
                message = f"The guarantee does not cover a space estimated from the data: {space}."
                warnings.warn(message, BandWarning, stacklevel=2)
            noise, method = self.noise or SYMMETRIC, self.method or DIRECT
            band = fit(x, y, space, noise, method, self.confidence, self.m, self.key)
        # NumPy leaves keep float64 through pickling, whatever JAX's setting is then.
        self.band_ = jax.tree.map(
            lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf, band
        )
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """The estimate, shape (n,)."""
        x = self._queries(X)
        return np.array(self.band_.estimate(x))

    def predict_interval(self, X: Any) -> NDArray[np.float64]:
        """Lower and upper bounds on the true curve, shape (n, 2). Not for new noisy points."""
        x = self._queries(X)
        return np.column_stack(self.band_(x))

    def _queries(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        return self._inputs(validate_data(self, X, dtype=np.float64, reset=False))

    def _inputs(self, X: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.columns is not None:
            names = list(getattr(self, "feature_names_in_", []))
            wanted = np.atleast_1d(np.array(self.columns, object))
            try:
                X = X[:, [names.index(item) if isinstance(item, str) else item for item in wanted]]
            except (ValueError, IndexError):
                raise ValueError(f"columns = {self.columns!r} are not all in X.") from None
        axes = self.space._box.dimension if hasattr(self.space, "_box") else 1
        if X.shape[1] != axes:
            raise ValueError(
                f"X has {X.shape[1]} feature(s) but the space takes {axes}: set columns or space."
            )
        return X[:, 0] if axes == 1 else X
