"""Argument checks. A bad concrete value raises. A traced one passes, and sets the band's status."""

import math
import operator
import sys
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.status import warn
from .._core.tree import is_traced
from . import quantities

_EACH_LEVEL = (
    "For several levels, loop over them in Python, or name it in the static_argnames of jax.jit."
)


def number(name: str, value: Any) -> Any:
    """A finite scalar, as a Python float unless it is traced."""
    if is_traced(value) and np.ndim(value) == 0:
        return value
    try:
        if (
            isinstance(value, str | bool | np.timedelta64)
            or np.ndim(value)
            or np.iscomplexobj(value)
        ):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a single real number, got {value!r}.") from None
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {result}.")
    return result


def positive(name: str, value: Any) -> Any:
    """A finite scalar above zero."""
    result = number(name, value)
    if not is_traced(result) and result <= 0:
        raise ValueError(f"{name} must be above 0, got {result:g}.")
    return result


def nonnegative(name: str, value: Any) -> Any:
    """A finite scalar that is zero or more."""
    result = number(name, value)
    if not is_traced(result) and result < 0:
        raise ValueError(f"{name} must not be negative, got {result:g}.")
    return result


def optional_positive(name: str, value: Any) -> Any:
    """None, or a finite scalar above zero."""
    return None if value is None else positive(name, value)


def concrete(name: str, value: Any, instead: str = "") -> Any:
    """A value that fixes array sizes, and so cannot be traced. `instead` is a way round that."""
    if is_traced(value):
        message = f"{name} sets array sizes, so it cannot be traced: make it static. {instead}"
        raise ValueError(message.rstrip())
    return value


def probability(name: str, value: Any) -> float:
    """A concrete number strictly between 0 and 1."""
    result: float = number(name, concrete(name, value, _EACH_LEVEL))
    if not 0 < result < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95; got {result:g}.")
    return result


def decimal(value: float) -> Fraction:
    """The decimal that the user wrote, so that 1 - 0.9 is exactly a tenth."""
    return Fraction(repr(value))


def risk_of(confidence: float) -> Fraction:
    """1 − confidence. A fraction such as 1/60 is recovered from the float that stands for it."""
    simple = Fraction(1 - confidence).limit_denominator(10**6)
    return simple if float(1 - simple) == confidence else 1 - decimal(confidence)


def count(name: str, value: Any, least: int = 1) -> int:
    """A concrete integer of at least `least`."""
    try:
        result = operator.index(concrete(name, value))
    except TypeError:
        raise ValueError(f"{name} must be an integer, got {value!r}.") from None
    if result < least:
        raise ValueError(f"{name} must be at least {least}, got {result}.")
    return result


def instance(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse a choice of the wrong kind, a class in place of an object included."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be an object such as {example}, got {value!r}.")


def hidden(value: Any) -> Any:
    """Which entries are masked, in a masked array or a list of them."""
    if isinstance(value, list | tuple) and value and np.ma.isMaskedArray(value[0]):
        return np.array([np.ma.getmaskarray(item) for item in value])
    return np.asarray(np.ma.getmask(value) if isinstance(value, np.ndarray) else False)


def index_of(value: Any) -> Any:
    """The index of a pandas Series or DataFrame; None for anything else."""
    return value.index if hasattr(value, "iloc") else None


def with_index(index: Any) -> Any:
    """A column that has this pandas index, for `warn_if_misaligned`. None if there is no index."""
    return None if index is None else index.to_series()


def warn_if_misaligned(**columns: Any) -> None:
    """Warn if pandas would pair these columns' rows by label, where jaxband pairs by position."""
    indexes = [(name, index_of(value)) for name, value in columns.items()]
    indexes = [(name, index) for name, index in indexes if hasattr(index, "equals")]
    for name, index in indexes[1:]:
        if len(index) == len(indexes[0][1]) and not index.equals(indexes[0][1]):
            warn(
                f"{indexes[0][0]} and {name} have different indexes, and their rows are paired by "
                "position. Align them first, or pass .to_numpy() if position is what you mean."
            )


def _without_na(objects: np.ndarray) -> np.ndarray:
    """Put NaN in the place of `pandas.NA`, which NumPy cannot convert."""
    pandas = sys.modules.get("pandas")
    return objects if pandas is None else np.where(pandas.isna(objects), np.nan, objects)


def real_array(name: str, value: Any) -> Any:
    """A JAX array if given one, else a NumPy array, of a real numeric type."""
    if is_traced(value):
        value = jnp.asarray(value)
    elif not isinstance(value, Array):
        if (unit := quantities.unit_of(value)) is not None:
            warn(
                f"{name} is in {unit}, but there is no unit to convert it to: it is read as it is."
            )
            value = quantities.convert(name, value, unit)
        try:
            mask, value = hidden(value), np.asarray(value)
            if mask.any():
                value = np.where(mask, np.nan, value)
            if value.dtype == object:
                value = _without_na(value).astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if not (jnp.issubdtype(value.dtype, jnp.floating) or value.dtype.kind in "iub"):
        raise ValueError(f"{name} must hold real numbers, not {value.dtype}: convert it first.")
    return value


def all_finite(name: str, value: Any) -> None:
    """Refuse concrete NaN or inf, naming the first row."""
    if is_traced(value):
        return
    bad = ~np.isfinite(np.asarray(value)).reshape(len(value), -1).all(axis=1)
    if bad.any():
        raise ValueError(
            f"{name} has NaN or inf (or masked values) in {bad.sum()} of {len(bad)} rows, first at "
            f"index {bad.argmax()}: drop those rows."
        )


def vector(name: str, value: Any) -> Any:
    """A real array of shape (n,). One of shape (n, 1) is accepted too."""
    value = real_array(name, value)
    if value.ndim == 2 and value.shape[1] == 1:
        value = value[:, 0]
    if value.ndim != 1:
        raise ValueError(f"{name} must have shape (n,) or (n, 1), got {value.shape}.")
    return value


def observations(y: Any, rows: int, against: str = "x") -> Any:
    """y as a finite vector with one value for each of `rows` inputs."""
    y = vector("y", y)
    if len(y) != rows:
        raise ValueError(f"{against} has {rows} rows but y has {len(y)}: give one y for each row.")
    if rows == 0:
        raise ValueError(f"{against} and y are empty: give at least one row.")
    all_finite("y", y)
    return y


def storage_error(dtype: Any) -> float:
    """Relative error of a number stored as `dtype`. Integers count as float64."""
    return float(jnp.finfo(dtype if jnp.issubdtype(dtype, jnp.floating) else np.float64).eps) / 2


def random_key(key: Any) -> Array:
    """A typed JAX key from an integer or a JAX key; the same in both precisions."""
    if isinstance(key, Array | np.ndarray):
        if key.shape == () and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            return key  # type: ignore[return-value]
        if key.shape == (2,) and key.dtype == np.uint32:
            return jax.random.wrap_key_data(jax.device_put(key), impl="threefry2x32")
        if key.shape == () and is_traced(key) and key.dtype.kind in "iu":
            return random_key(jnp.stack([key >> 16 >> 16, key]).astype(jnp.uint32))
    try:
        words = divmod(operator.index(key) % 2**64, 2**32)
    except TypeError:
        raise ValueError(f"key must be an integer or a single JAX key, got {key!r}.") from None
    return random_key(np.array(words, np.uint32))


def pair(name: str, value: Any) -> tuple[Any, Any] | None:
    """(low, high) with None for no bound. A single number b stands for (−b, b)."""
    if value is None:
        return None
    if not isinstance(value, tuple | list) and np.ndim(value) == 0 and name != "values":
        size = nonnegative(name, value)
        return -size, size
    if not (isinstance(value, tuple | list) or np.ndim(value) == 1) or len(value) != 2:
        raise ValueError(f"{name} must be (low, high), with None for no bound; got {value!r}.")
    low, high = (
        None
        if end is None or (not is_traced(end) and end == sign * math.inf)
        else number(name, end)
        for end, sign in zip(value, (-1, 1), strict=True)
    )
    if not (low is None or high is None or is_traced((low, high)) or low <= high):
        raise ValueError(f"{name} must be (low, high) with low ≤ high, got {value!r}.")
    return low, high
