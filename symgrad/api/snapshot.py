"""Copies of the user's tables, which are read again long after the call that gave them."""

from collections.abc import Mapping
from typing import Any


def snapshot(value: Any) -> Any:
    """Containers and arrays are copied. Formulas and functions are not."""
    if isinstance(value, Mapping):
        return {key: snapshot(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    return value.copy() if hasattr(value, "__array__") and hasattr(value, "copy") else value
