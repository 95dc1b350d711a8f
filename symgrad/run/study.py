"""A model with its tables, what has been derived for it, and its form in scalars."""

import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from symgrad.errors import BeyondArraysError, InputError, NotApplicableError, located, unknown
from symgrad.families.declare.declaration import Declaration
from symgrad.families.declare.parameters import read_number
from symgrad.formula.algebra.dag import holds, nodes
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.arrays.nonlinear import Extreme, Sorted
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.switches import Switch
from symgrad.formula.syntax.arrays import Form
from symgrad.formula.syntax.names import canonical_name
from symgrad.models.entries import Analysis
from symgrad.models.nodes import PythonCall
from symgrad.models.reading.data_table import with_data
from symgrad.models.reading.declared_values import with_settings
from symgrad.models.reading.forms import SMALL, components_in, read_model
from symgrad.models.reading.spec import Spec
from symgrad.models.reading.tables import MAX_INPUTS
from symgrad.run.compiled import own_errors
from symgrad.runtime.arrays.components import whole_parameter
from symgrad.runtime.laws.gradient import unescaped

T = TypeVar("T")
Values = Mapping[str, float]


class Study:
    """A model as read from its `tables`. `source` names it in messages."""

    @exclusive()
    def __init__(
        self,
        name: str,
        tables: Mapping[str, Any],
        declared: Mapping[str, Declaration],
        source: str = "",
        form: Form | None = None,
    ) -> None:
        self.name, self.tables, self.declared, self.source = name, tables, declared, source
        self.form = form
        with self.locating():
            self.model = read_model(name, tables, declared, form)

    def __reduce__(self) -> tuple[Any, ...]:
        """What was derived is made of classes that exist only in this process."""
        return Study, (self.name, self.tables, self.declared, self.source, self.form)

    def locating(self) -> AbstractContextManager[None]:
        return located(self.source)

    def with_tables(self, tables: Mapping[str, Any]) -> "Study":
        return Study(self.name, tables, self.declared, self.source, self.form)

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.model)

    @property
    def values(self) -> dict[str, float]:
        return dict(self.model.values)

    @property
    def has_functions(self) -> bool:
        quantities = (q for output in self.model.outputs.values() for q in output.quantities)
        return any(holds(quantity, PythonCall) for quantity in quantities)

    @cached_property
    def written_out(self) -> "Study | None":
        """The same with its arrays as scalars, if it has any and they are within the limits."""
        inputs, parameters = components_in(self.model)
        if self.form is None and self.model.has_arrays and max(inputs, parameters) <= MAX_INPUTS:
            with suppress(InputError):
                return Study(self.name, self.tables, self.declared, self.source, Form.SCALARS)
        return None

    @property
    def has_few_switching_components(self) -> bool:
        """Whether it is small, and has a jump or a kink in an array."""
        parts = nodes(self.model.formulas)
        switches = (n for n in parts if isinstance(n, Switch | Extreme | Sorted))
        in_array = any(shape_of(arg) for node in switches for arg in node.args)
        return in_array and max(components_in(self.model)) <= SMALL

    @cached_property
    def fits_first_release(self) -> bool:
        """Whether it is small, and in the first release's language, which had only scalars."""
        if max(components_in(self.model)) <= SMALL:
            with suppress(InputError):
                return bool(read_model(self.name, self.tables, self.declared, Form.BY_ROWS))
        return False

    def in_some_form(self, work: Callable[["Study"], T], *, in_run: bool = False) -> T:
        """If the work is refused, it is tried again on the arrays written out, where that may help.

        Each component is then analysed apart, so a guard that stopped a run may not be needed.
        """
        try:
            return work(self)
        except NotApplicableError as error:
            with exclusive():
                guarded = in_run and self.has_few_switching_components
                worthwhile = (
                    isinstance(error, BeyondArraysError) or guarded or self.fits_first_release
                )
                if not (worthwhile and self.written_out):
                    raise
        return work(self.written_out)


def study_of(spec: Spec, settings: Mapping[str, Any] | None = None, data: Any = None) -> Study:
    with located(spec.source):
        if spec.model is None:
            raise InputError(
                "it declares no model. Add [parameters], [inputs] and [outputs]: see "
                "docs/models.md."
            )
        tables = with_settings(
            with_data(spec.model, Path(spec.source).parent, data), settings or {}
        )
    return Study(Path(spec.label).stem, tables, spec.distributions, spec.source)


def checked_values(params: Mapping[Any, Any] | None, known: Values) -> dict[str, float]:
    found: dict[str, float] = {}
    for key, value in (params or {}).items():
        name = key if key in known else unescaped(canonical_name(str(key)), known)
        if name not in known:
            with own_errors():
                whole = whole_parameter(name, value, known)
            if not whole:
                raise unknown("parameter", name, known)
            found |= whole
        elif (isinstance(value, float) or type(value) is int) and abs(value) <= sys.float_info.max:
            found[name] = float(value)
        else:
            with exclusive(), located(name):
                found[name] = read_number(value)
    return found
