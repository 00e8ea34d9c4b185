"""Numbers that carry a unit, as astropy's and pint's do. Neither library is imported."""

from typing import Any

import numpy as np


def unit_of(value: Any) -> str | None:
    """The unit as text; None for plain numbers."""
    value = getattr(value, "quantity", value) if hasattr(value, "unit") else value
    if hasattr(value, "to_value") and hasattr(value, "unit"):
        return str(value.unit) or None
    if hasattr(value, "m_as") and hasattr(value, "units"):
        return None if value.dimensionless else str(value.units)
    if isinstance(value, list | tuple) and value:
        return unit_of(value[0])
    return None


def convert(name: str, value: Any, unit: str) -> Any:
    """The plain numbers of `value` in `unit`. Masked entries stay masked."""
    if isinstance(value, list | tuple):
        return [convert(name, item, unit) for item in value]
    if unit_of(value) is None:
        raise ValueError(f"{name} mixes plain numbers with numbers in {unit}: give each a unit.")
    quantity = getattr(value, "quantity", value)
    try:
        numbers = quantity.to_value(unit) if hasattr(quantity, "to_value") else quantity.m_as(unit)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} is in {unit_of(value)}, which cannot be converted to the domain's {unit}."
        ) from None
    return np.ma.array(np.asarray(numbers), mask=np.asarray(np.ma.getmask(value)))
