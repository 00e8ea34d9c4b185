"""jaxband as a scikit-learn regressor."""

import dataclasses
import math
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import NDArray

from ._band.fit import DIRECT, SYMMETRIC, fit
from ._base import checks, dates, quantities
from ._base.method import Method
from ._base.noise import Noise, noise_traits
from ._base.space import Space, space_traits
from ._core.extras import require
from ._core.status import warn
from ._core.tree import on_host
from ._model.additive import Additive
from ._model.linear import Factor, Linear
from ._tools.suggest import suggest_space

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils import _safe_indexing  # noqa: E402
from sklearn.utils.validation import (  # noqa: E402
    check_array,
    check_is_fitted,
    check_X_y,
    validate_data,
)

__all__ = ["BandRegressor"]


_CHOICES = ("space", "noise", "method")


def _settings(choice: object) -> dict[str, Any]:
    """The arguments of a space, a noise model or a method, with nested ones as a__b."""
    if not dataclasses.is_dataclass(choice) or isinstance(choice, type):
        return {}
    own = {
        field.name: getattr(choice, field.name)
        for field in dataclasses.fields(choice)
        if field.init
    }
    return own | {
        f"{name}__{key}": item for name in own for key, item in _settings(own[name]).items()
    }


def _changed(name: str, choice: Any, changes: dict[str, Any]) -> Any:
    """A copy of an immutable choice with other arguments."""
    known = set(_settings(choice))
    if hasattr(choice, "cutoff"):
        known.add("period")
    for key in changes.keys() - known:
        raise ValueError(
            f"Invalid parameter {key!r} for {name} = {choice!r}: it has {sorted(known)}."
        )
    own = {key: value for key, value in changes.items() if "__" not in key}
    for part in {key.partition("__")[0] for key in changes.keys() - own.keys()}:
        own[part] = _changed(part, own.get(part, getattr(choice, part)), _under(part, changes))
    return dataclasses.replace(choice, **({"cutoff": None} if "period" in own else {}) | own)


def _under(name: str, params: dict[str, Any]) -> dict[str, Any]:
    prefix = f"{name}__"
    return {key.removeprefix(prefix): params[key] for key in params if key.startswith(prefix)}


def _unmasked(name: str, values: Any) -> Any:
    """Refuse masked values, since scikit-learn would drop the mask and use what lies under it."""
    if checks.hidden(values).any():
        raise ValueError(
            f"{name} has {checks.hidden(values).sum()} masked values: drop those rows."
        )
    return values


def _is_arrow(X: Any) -> bool:
    """Whether X is an Arrow table or record batch."""
    return hasattr(X, "column_names") and hasattr(X, "select")


def _first_column(X: Any) -> Any:
    if _is_arrow(X):
        return np.asarray(X.column(0))
    return X.iloc[:, 0] if hasattr(X, "iloc") else X[:, 0]


class BandRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc, unused-ignore]
    """A regressor whose `predict_interval` is a simultaneous band for the true curve.

    It computes in float64 and leaves JAX's settings alone. The arguments of its choices are
    parameters too, as in `space__amplitude` and `space__kernel__lengthscale`.

    Args:
        space: As for `fit`, in the units that reach this step of a pipeline. If None it comes
            from `suggest_space`, with a warning that the guarantee does not cover that. An
            `Additive` model reads the columns of a data frame by name, labels included, and
            `Linear` gets each row as a vector.
        noise: As for `fit`; `Symmetric()` if None.
        method: As for `fit`; `Direct()` if None.
        confidence: As for `fit`.
        m: As for `fit`.
        key: As for `fit`.
        columns: The positions or names of the columns of X to use; all if None.
            The others may hold anything.

    Attributes:
        band_: The fitted `Band`.

    Example:
        >>> model = BandRegressor(space).fit(x[:, None], y)
        >>> model.predict_interval([[0.25], [0.5]]).shape
        (2, 2)
    """

    def __init__(
        self,
        space: Space | None = None,
        noise: Noise | None = None,
        method: Method | None = None,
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

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters, and with `deep` those of the space, the noise model and the method."""
        params: dict[str, Any] = super().get_params(deep=False)
        for name in _CHOICES if deep else ():
            params |= {f"{name}__{key}": item for key, item in _settings(params[name]).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A nested one replaces its choice with a changed copy."""
        nested = {name: _under(name, params) for name in _CHOICES}
        taken = {f"{name}__{key}" for name in nested for key in nested[name]}
        super().set_params(**{key: params[key] for key in params if key not in taken})
        for name, default in zip(_CHOICES, (None, SYMMETRIC, DIRECT), strict=True):
            if nested[name]:
                setattr(self, name, _changed(name, getattr(self, name) or default, nested[name]))
        return self

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the band to X of shape (n, features) and y of shape (n,).

        `sample_weight` is the `weights` of `jaxband.fit`: a precision, and not a count of rows.
        """
        noise, method = self.noise or SYMMETRIC, self.method or DIRECT
        checks.instance("noise", noise, Noise, "Symmetric()")
        indexes = noise_traits(noise).row_indexes()
        checks.warn_if_misaligned(X=X, y=y, sample_weight=sample_weight, **indexes)
        weights = None if sample_weight is None else checks.real_array("weights", sample_weight)
        finite = weights is None  # With weights, `fit` judges each row by whether it counts.
        x, space = self._inputs(X, fitting=True, finite=finite), self.space
        if quantities.unit_of(y) or not finite:
            y = checks.vector("y", y)
        else:
            placeholder = np.zeros((len(x), 1))
            _, y = check_X_y(placeholder, _unmasked("y", y), y_numeric=True, estimator=self)
        if weights is not None:
            weights = np.full(len(y), weights) if weights.ndim == 0 else weights
        x = (
            x.array if hasattr(x, "iloc") and x.ndim == 1 else x
        )  # Its index has been compared already.
        with jax.enable_x64(True):
            if space is None:
                noise_traits(noise).check_outcomes(y, "index {}".format)
                values, counted = noise_traits(noise).observed(y, weights)
                kept = slice(None) if counted is None else counted > 0
                space = suggest_space(x[kept], values[kept])
                warn(f"The guarantee does not cover a space estimated from the data: {space}.")
            band = fit(
                x, y, space, noise, method, self.confidence, self.m, self.key, weights=weights
            )
        # NumPy leaves keep float64 through pickling, whatever JAX's setting is then.
        self.band_ = on_host(band)
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """The estimate, shape (n,)."""
        x = self._queries(X)
        return np.array(self.band_.estimate(x))

    def predict_interval(self, X: Any) -> NDArray[np.float64]:
        """Lower and upper bounds on the true curve, shape (n, 2). Not for new noisy points."""
        x = self._queries(X)
        return np.column_stack(self.band_(x))

    def _queries(self, X: Any) -> Any:
        check_is_fitted(self, "band_")
        return self._inputs(X, fitting=False)

    def _chosen(self, X: Any, fitting: bool) -> Any:
        """Select the columns in use, without converting their types."""
        if not hasattr(X, "columns") and not (np.ma.isMaskedArray(X) or quantities.unit_of(X)):
            mixed = isinstance(X, list) and (
                self.columns is not None or isinstance(self.space, Additive)
            )
            X = np.array(X, object) if mixed else X
            X = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
        elif np.ndim(X) != 2 and not hasattr(X, "columns"):
            check_array(np.asarray(X))  # It says how to reshape.
        validate_data(self, X, reset=fitting, skip_check_array=True)
        if self.columns is None:
            return X
        names = list(X.column_names if _is_arrow(X) else getattr(self, "feature_names_in_", []))
        wanted = np.atleast_1d(np.array(self.columns, object))
        try:
            places = [names.index(item) if isinstance(item, str) else item for item in wanted]
            places = np.arange(X.shape[1])[places].tolist()
            return X.select(places) if _is_arrow(X) else _safe_indexing(X, places, axis=1)
        except (ValueError, IndexError):
            raise ValueError(f"columns = {self.columns!r} are not all in X.") from None

    def _inputs(self, X: Any, fitting: bool, finite: bool = True) -> Any:
        X = _unmasked("X", self._chosen(X, fitting))
        traits = space_traits(self.space) if isinstance(self.space, Space) else None
        if traits and traits.reads_table:
            return X
        if isinstance(self.space, Linear):
            X = check_array(X, dtype=np.float64, ensure_all_finite=finite, estimator=self)
            if self.space.shape is None:
                return X
            if X.shape[1] == math.prod(self.space.shape):
                return X.reshape(len(X), *self.space.shape)
        if isinstance(self.space, Factor) and X.shape[1] == 1:
            return X.iloc[:, 0] if hasattr(X, "iloc") else np.asarray(X)[:, 0]
        axes = traits.box.dimension if traits else 1
        box = traits.box if traits and traits.has_domain else None  # With none, x may be dates.
        if X.shape[1] != axes:
            check_array(
                X, dtype=None if isinstance(self.space, Factor) else "numeric", estimator=self
            )
            raise ValueError(
                f"X has {X.shape[1]} feature(s) but the space takes {axes}: set columns or space."
            )
        first = _first_column(X)
        if quantities.unit_of(X):
            return first if axes == 1 else X
        ticks: Any = np.asarray(first).dtype
        if ticks.kind in "Mm" and box and not box.timed:
            # The domain is in plain numbers, so times count the ticks that they had in the fit.
            if fitting:
                self._ticks = ticks
                warn(f"X holds {ticks} and the domain holds numbers, so those count its ticks.")
            ticks = getattr(self, "_ticks", ticks)
            return (np.asarray(first) - np.zeros((), ticks)) / np.ones(
                (), ticks.str.replace("M8", "m8")
            )
        if (
            axes == 1
            and dates.kind_of(first)
            and (box.timed if box else not isinstance(np.asarray(first)[0], str))
        ):
            return first
        X = check_array(X, dtype=np.float64, ensure_all_finite=finite, estimator=self)
        return X[:, 0] if axes == 1 else X
