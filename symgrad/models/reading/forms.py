"""Read a model with its arrays whole, or written out in scalars where that serves it better.

Written out, each component gets an analysis and a method of its own. That is the sharper, and costs
the square of the size or worse.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from symgrad.errors import InputError
from symgrad.families.declare.declaration import Declaration
from symgrad.formula.arrays.shapes import shape_of, width_of
from symgrad.formula.syntax.array_values import NeedsScalars
from symgrad.formula.syntax.arrays import Form
from symgrad.models.reading.scope import Scope
from symgrad.models.reading.tables import TableReader
from symgrad.models.records import ModelDeclaration
from symgrad.runtime.simulation.cautions import Caution

FEW_INPUTS, FEW_PARAMETERS, SMALL = 12, 4, 32  # Components.
BY_ROWS = Caution(
    "note",
    "a vector is paired with the rows of a matrix, as in the first release, since the model uses "
    "nothing newer. NumPy pairs it with the columns, and so does any model that uses @, axis= or "
    "another function of arrays. Write transpose(transpose(A)*v) to keep this meaning",
)


def read_model(
    name: str,
    tables: Mapping[str, Any],
    declared: Mapping[str, Declaration],
    form: Form | None = None,
) -> ModelDeclaration:
    """Without a `form`, in the one that suits it."""

    def read(form: Form) -> ModelDeclaration:
        return TableReader(tables, declared, Scope(form)).model(name)

    if form is not None:
        return read(form)
    scope = Scope(Form.WHOLE)
    failure: InputError | None = None
    try:
        reader = TableReader(tables, declared, scope)
        model = reader.model(name)
    except InputError as error:
        failure = error
    if scope.use.mixes_ranks or isinstance(failure, NeedsScalars):
        with suppress(InputError):
            cautions = (BY_ROWS,) if scope.use.mixes_ranks else ()
            return replace(read(Form.BY_ROWS), cautions=cautions)
    if isinstance(failure, NeedsScalars) or (not failure and _suits_scalars(model, reader)):
        with suppress(InputError):
            return read(Form.SCALARS)
    if failure:
        raise failure
    return model


def components_in(model: ModelDeclaration) -> tuple[int, int]:
    """How many its arrays of inputs have, and its arrays of parameters."""
    inputs = sum(width_of(variable.symbol) for variable in model.variables if variable.shape)
    return inputs, sum(width_of(symbol) for symbol in model.parameters if shape_of(symbol))


def _suits_scalars(model: ModelDeclaration, reader: TableReader) -> bool:
    if not (model.has_arrays or model.data) or any(node.replaceable for node in model.data):
        return False
    inputs, parameters = components_in(model)
    if model.steady:  # Its tangents are carried forward.
        return bool(parameters) or model.width <= SMALL
    if max(reader.inputs.widest_normal, reader.draws.widest_normal) > 2:
        return False
    if reader.use.takes_apart:
        return max(inputs, parameters, model.width if parameters or not inputs else 0) <= SMALL
    known = sum(np.size(node.values) for node in model.data)
    return (
        max(inputs, model.width) <= FEW_INPUTS
        and parameters <= FEW_PARAMETERS
        and known <= 4 * SMALL
    )
