"""The [data] table: arrays from files, or from Python."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from symgrad.errors import InputError, located, unknown
from symgrad.files.data_files import Columns, read_columns
from symgrad.files.toml_files import known_keys
from symgrad.formula.syntax.names import name_of
from symgrad.models.reading.declared_values import named_table


@dataclass(frozen=True, eq=False)
class DataSource:
    """Where an entry's numbers are in a table. With `single` they are a vector."""

    file: str
    columns: Columns
    single: bool


@dataclass(frozen=True, eq=False)
class Loaded:
    """It keeps its source, so that a data frame can later stand in for the file."""

    source: DataSource
    values: Any

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.values, dtype=dtype)


def with_data(tables: Mapping[str, Any], folder: Path, given: Any = None) -> dict[str, Any]:
    """The tables with each entry of [data] an array. What is `given` comes before the files."""
    entries = {name_of(key): entry for key, entry in named_table(tables, "data").items()}
    if given is None and not entries:
        return dict(tables)
    is_frame = hasattr(given, "columns")
    if not (given is None or is_frame or isinstance(given, Mapping)):
        raise InputError("data: expected a data frame, or a mapping from names to arrays.")
    if is_frame and entries:
        entries = {name: _from_frame(name, entry, given) for name, entry in entries.items()}
    elif given is not None:
        named = {name_of(key): given[key] for key in (given.columns if is_frame else given)}
        for name in named.keys() - entries.keys() if entries else ():
            raise unknown("data", name, entries)
        entries |= named
    return {**tables, "data": {name: _read(name, entry, folder) for name, entry in entries.items()}}


def _source(entry: Mapping[str, Any]) -> DataSource:
    fields = known_keys(entry, ("file", "column", "columns"))
    if not isinstance(fields.get("file"), str) or {"column", "columns"} <= fields.keys():
        raise InputError('expected { file = "a.csv", column = "y" }, or columns = ["a", "b"].')
    chosen = fields.get("column", fields.get("columns"))
    if chosen is None:
        return DataSource(fields["file"], Columns(), False)
    if "columns" in fields and isinstance(chosen, str) and chosen.count(":") == 1:
        return DataSource(
            fields["file"], Columns(tuple(map(str.strip, chosen.split(":"))), True), False
        )
    names = chosen if isinstance(chosen, list | tuple) and "columns" in fields else [chosen]
    if not names or not all(isinstance(name, str | int) for name in names):
        raise InputError('expected column = "y", or columns = ["a", "b"] or "first:last".')
    return DataSource(fields["file"], Columns(tuple(map(str, names))), "column" in fields)


def _read(name: str, entry: Any, folder: Path) -> Any:
    if not isinstance(entry, Mapping):
        if isinstance(entry, str | Path):
            raise InputError(f'data.{name}: write a file as {{ file = "{entry}", column = "y" }}.')
        return entry
    with located(f"data.{name}"):
        source = _source({k: str(v) if isinstance(v, Path) else v for k, v in entry.items()})
        path = folder / source.file
        # A spec that was written on Windows.
        path = path if path.exists() else folder / source.file.replace("\\", "/")
        with located(source.file):
            values = read_columns(path, source.columns)
    lone = source.columns.names is None and path.suffix != ".npy" and values.shape[1:] == (1,)
    return Loaded(source, values[:, 0] if source.single or lone else values)


def _from_frame(name: str, entry: Any, frame: Any) -> Any:
    """The columns that the entry takes from its file, or else the one of its own name."""
    with located(f"data.{name}"):
        source = _source(entry) if isinstance(entry, Mapping) else getattr(entry, "source", None)
        source = (
            source if isinstance(source, DataSource) else DataSource("", Columns((name,)), True)
        )
        labels = list(frame.columns)
        places = source.columns.places_in(list(map(str, labels)))
    values = np.column_stack([np.asarray(frame[labels[place]]) for place in places])
    return Loaded(source, values[:, 0] if source.single else values)
