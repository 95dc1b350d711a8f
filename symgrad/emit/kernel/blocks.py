"""How many samples go through a kernel at a time, so that its arrays stay in the cache."""

import numpy as np

from symgrad.emit.kernel.reverse import Sweep
from symgrad.formula.arrays.shapes import width_of
from symgrad.models.analysis.input_formulas import derivatives_of, has_simple_pathwise
from symgrad.models.records import ModelDeclaration, Variable
from symgrad.runtime.simulation.moments import CHUNK

CACHED, LARGEST_ARRAY = 1 << 17, 1 << 23  # Numbers.
# Samples. Fewer make rows too short for NumPy, or calls for each step or table too many.
_FEWEST, _FEWEST_IF_WIDE = 256, 64
_FEWEST_FOR_TABLES, _FEWEST_FOR_STEPS = 2048, 4096
_TYPICAL_STEPS = 256


def block_size(model: ModelDeclaration, sweep: Sweep | None) -> int:
    """It sets the digits, so what is asked for counts only where a tape would be too long."""
    fewest = min(max(2 * CACHED // model.width, _FEWEST_IF_WIDE), _FEWEST)
    if any(map(_reads_tables, model.variables)):
        fewest = _FEWEST_FOR_TABLES
    size = max(CACHED // model.width, min(fewest, LARGEST_ARRAY // model.width))
    if model.has_arrays:
        room = LARGEST_ARRAY // (1 + sum(map(np.size, model.parameters.values())))
        size = min(size, max(room // 8, min(room, _FEWEST_FOR_STEPS) if model.process else 1))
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
