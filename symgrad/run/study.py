"""A model with what has been derived for it, and estimators that follow its parameters."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any

from symgrad.errors import InputError, located, unknown
from symgrad.families.declare.declaration import Declaration
from symgrad.families.declare.parameters import read_number
from symgrad.formula.syntax.names import canonical_name
from symgrad.models.entries import Analysis
from symgrad.models.reading.spec import Spec
from symgrad.models.reading.tables import read_model, with_settings
from symgrad.runtime.laws.gradient import unescaped

Values = Mapping[str, float]


class Study:
    """`source` names it in messages."""

    def __init__(
        self,
        name: str,
        tables: Mapping[str, Any],
        declared: Mapping[str, Declaration],
        source: str = "",
    ) -> None:
        self.name, self.tables, self.declared, self.source = name, tables, declared, source
        with self.locating():
            self.model = read_model(name, tables, declared)

    def locating(self) -> AbstractContextManager[None]:
        return located(self.source)

    def with_tables(self, tables: Mapping[str, Any]) -> "Study":
        return Study(self.name, tables, self.declared, self.source)

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.model)

    @property
    def values(self) -> dict[str, float]:
        return {symbol.name: value for symbol, value in self.model.parameters.items()}


def study_of(spec: Spec, settings: Mapping[str, Any] | None = None) -> Study:
    with located(spec.source):
        if spec.model is None:
            raise InputError(
                "it declares no model. Add [parameters], [inputs] and [outputs]: see "
                "docs/models.md."
            )
        tables = with_settings(spec.model, settings or {})
    return Study(Path(spec.label).stem, tables, spec.distributions, spec.source)


def checked_values(params: Mapping[Any, Any] | None, known: Values) -> dict[str, float]:
    found = {}
    for key, value in (params or {}).items():
        name = key if key in known else unescaped(canonical_name(str(key)))
        if name not in known:
            raise unknown("parameter", name, known)
        if isinstance(value, float) and value - value == 0:
            found[name] = value
        else:
            with located(name):
                found[name] = read_number(value)
    return found
