"""How large a model may be, so that one sample of it fits in memory."""

from symgrad.errors import InputError
from symgrad.formula.arrays.shapes import width_of
from symgrad.models.records import ModelDeclaration

MAX_RANDOM_COMPONENTS = 1_000_000
MAX_PATH_COMPONENTS = 50_000_000  # Reverse mode keeps a whole path.


def check_size(model: ModelDeclaration) -> None:
    drawn = sum(width_of(variable.symbol) for variable in model.variables)
    subjects = {"a random array has": model.width, "its inputs and draws have in all": drawn}
    for subject, count in subjects.items():
        if count > MAX_RANDOM_COMPONENTS:
            raise InputError(
                f"{subject} {count:,} components, and the limit is {MAX_RANDOM_COMPONENTS:,}. "
                "Make the model smaller."
            )
    if model.process and model.width > 1:
        state = sum(width_of(state.symbol) for state in model.process.states)
        count = int(model.process.steps or 0) * (state + drawn)
        if count > MAX_PATH_COMPONENTS:
            raise InputError(
                f"process.steps: the states and draws of one path have {count:,} components, and "
                f"the limit is {MAX_PATH_COMPONENTS:,}. Take fewer steps, or smaller arrays."
            )
