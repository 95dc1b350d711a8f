"""Write the functions by which a run replays a model's paths."""

from typing import TYPE_CHECKING

import sympy as sp

from symgrad.formula.switches import Where, is_nan
from symgrad.models.boundaries import uncollapsed
from symgrad.models.draws import call
from symgrad.models.estimators import Trace, TracedStage
from symgrad.models.methods.spa.tracing import RATE, push_symbol, traced_slope
from symgrad.models.records import STEP, Variable

if TYPE_CHECKING:
    from symgrad.emit.kernel.kernels import KernelWriter


def _given(variable: Variable) -> sp.Symbol:
    return sp.Symbol(f"_given_{variable.symbol}", real=True)


def replay_symbols(trace: Trace) -> list[sp.Symbol]:
    varied = [v for stage in trace.stages for v in stage.variables if v.continuous]
    own = [*map(_given, varied), *map(push_symbol, varied), *map(traced_slope, trace.states)]
    return [STEP, RATE, *own]


def write_replay(writer: "KernelWriter", trace: Trace, name: str) -> str:
    """The code of its `Replay`."""
    stages = []
    for number, stage in enumerate(trace.stages):
        state = trace.states if number else ()
        functions = [
            _write_stage(writer, stage, state, f"{name}_{kind}{number}", slopes=kind == "slopes")
            for kind in ("values", "slopes")
        ]
        varied = (variable for variable in stage.variables if variable.continuous)
        quantiles = ", ".join(writer.namer.callee(call(v, "quantile", v.symbol)) for v in varied)
        stages.append(f"ReplayStage({', '.join(functions)}, [{quantiles}])")
    horizon = f", {writer.horizon}, {writer.process.until is not None}" if writer.process else ""
    return f"Replay(watch, [{', '.join(stages)}]{horizon})"


def _write_stage(
    writer: "KernelWriter",
    stage: TracedStage,
    state: tuple[sp.Symbol, ...],
    name: str,
    *,
    slopes: bool,
) -> str:
    varied = [variable for variable in stage.variables if variable.continuous]
    arguments = [STEP, *state, *(map(traced_slope, state) if slopes else ()), *map(_given, varied)]
    arguments += [RATE, *map(push_symbol, varied)] if slopes else []
    laws = [uncollapsed(variable).args for variable in varied]
    more = [stage.tangents, stage.speeds, stage.gaps] if slopes else []

    def unless_given(variable: Variable, draw: sp.Expr) -> sp.Expr:
        given = _given(variable)
        return Where(is_nan(given), draw, given) if variable.continuous else draw

    wanted = [e for part in (stage.results, stage.marks, [stage.stop], *laws, *more) for e in part]
    body = writer.body(arguments, stage.variables, [], wanted, coupled=True, override=unless_given)
    parts = [body.listed(stage.results), body.listed(stage.marks), body.test(stage.stop)]
    parts += [list(map(body.listed, laws)), *map(body.listed, more)]
    writer.add(body.routine(name, arguments, tuple(parts), draws=True))
    return name
