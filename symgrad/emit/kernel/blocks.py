"""How many samples go through a kernel at a time, so that its arrays stay in the cache."""

import numpy as np

from symgrad.emit.kernel.reverse import Sweep
from symgrad.formula.arrays.shapes import width_of
from symgrad.models.analysis.input_formulas import derivatives_of, has_simple_pathwise
from symgrad.models.records import ModelDeclaration, Variable
from symgrad.runtime.simulation.moments import CHUNK

CACHED, LARGEST_ARRAY = 1 << 17, 1 << 23  # Numbers.
_FEWEST, _FEWEST_FOR_TABLES = 256, 2048
_TYPICAL_STEPS = 256


def block_size(model: ModelDeclaration, sweep: Sweep | None) -> int:
    """It sets the digits, so what is asked for counts only where a tape would be too long."""
    fewest = _FEWEST_FOR_TABLES if any(map(_reads_tables, model.variables)) else _FEWEST
    size = max(CACHED // model.width, min(fewest, LARGEST_ARRAY // model.width))
    if model.has_arrays:
        size = min(size, LARGEST_ARRAY // 8 // (1 + sum(map(np.size, model.parameters.values()))))
    if model.process and sweep:
        steps = int(model.process.steps or _TYPICAL_STEPS)
        kept = 1 + sum(map(width_of, [*sweep.step.jumps, *sweep.kept]))
        size = min(size, 2 * LARGEST_ARRAY // (steps * kept))
    return 1 << min(max(size, 1), CHUNK).bit_length() - 1


def _reads_tables(variable: Variable) -> bool:
    """Each component then has a table of its own, and a call for it."""
    moving = (derivatives for derivatives, arg in derivatives_of(variable) if arg.free_symbols)
    return (
        bool(variable.shape) and variable.continuous and not all(map(has_simple_pathwise, moving))
    )
