"""The numbers and arrays under [parameters], [constants] and [data], and other values for them."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from symgrad.errors import InputError, located, unknown
from symgrad.files.toml_files import table
from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.vectors import VectorBuilder
from symgrad.runtime.arrays.components import finite_array
from symgrad.runtime.laws.gradient import unescaped

_VALUE_TABLES = ("parameters", "constants", "data")
_COMPONENT = re.compile(r"_(\d+)$")


def named_table(tables: Mapping[str, Any], key: str) -> Mapping[Any, Any]:
    with located(key):
        return table(tables.get(key, {}))


def as_lists(value: Any) -> Any:
    """From an array, a data frame, a tuple, or text such as "[1, 2]"."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        return VectorBuilder({}).read(value)
    if hasattr(value, "__array__") and not isinstance(value, Real):
        value = (
            np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
        ).tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [item if type(item) is float else as_lists(item) for item in value]
    return value


def plain_numbers(value: Any) -> Any:
    """The array, if it is one of finite numbers with no formula among them. Else None."""
    if not isinstance(value, np.ndarray):
        rows = (
            value if isinstance(value, list) and value and isinstance(value[0], list) else [value]
        )
        if not all(isinstance(row, list) and set(map(type, row)) <= {int, float} for row in rows):
            return None
    try:
        array = finite_array("", value)
    except (ValueError, OverflowError):
        return None
    return array if array.size and array.ndim else None


def with_settings(tables: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The tables with other values for some parameters, constants or data, or their components."""
    present = [key for key in _VALUE_TABLES if key in tables or key != "data"]
    changed = {**tables, **{key: dict(named_table(tables, key)) for key in present}}
    places = {
        canonical_name(str(key)): (changed[kind], key) for kind in present for key in changed[kind]
    }
    copied: set[str] = set()  # The arrays that are private lists by now, and may be changed.
    for key, value in settings.items():
        name = whole = unescaped(canonical_name(str(key)), places)
        indices: list[int] = []
        while whole not in places and (ending := _COMPONENT.search(whole)):
            whole, indices = whole[: ending.start()], [int(ending[1]) - 1, *indices]
        if whole not in places:
            raise unknown("parameter or constant", name, places)
        container, place = places[whole]
        if indices and whole not in copied:
            container[place] = as_lists(container[place])
            copied.add(whole)
        for index in indices:
            container, place = container[place], index
            if not (isinstance(container, list) and 0 <= index < len(container)):
                raise InputError(f"{whole} has no component {name}. They count from {whole}_1.")
        container[place] = value
        if not indices:
            copied.discard(whole)
    return changed
