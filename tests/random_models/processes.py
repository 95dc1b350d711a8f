"""The kinds of random process. Each has one state X, and takes a random source and theta."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tests.random_models import laws
from tests.random_models.cases import Case
from tests.random_models.formulas import (
    Formulas,
    Term,
    chosen,
    combined,
    compared,
    named,
    number,
    plus,
    squashed,
    times,
)
from tests.random_models.laws import Draw
from tests.random_models.static import FIXED, THETA, V, X, varying_argument

A, K, STEP = named("A"), named("K"), named("step", degree=0)
START = 0.5
# Weights that change over 60 steps. Most are nothing, or next to nothing, in the early ones.
SCHEDULES = [
    combined("sin({}/7)", lambda n: np.sin(n / 7), STEP),
    combined("({}/60)^8", lambda n: (n / 60) ** 8, STEP),
    combined("exp({} - 60)", lambda n: np.exp(n - 60), STEP),
    combined("Phi({} - 50)", lambda n: special.ndtr(n - 50), STEP),
    combined("({} > 45)", lambda n: n > 45, STEP),
    combined("({} == 58)", lambda n: n == 58, STEP),
    combined("max({}/10 - 5, 0)", lambda n: np.maximum(n / 10 - 5, 0), STEP),
]


@dataclass(kw_only=True)
class ProcessCase(Case):
    """`reduction` is "total", "average", or "" for the output's final value."""

    draws: dict
    update: Term
    steps: int
    until: Term | None = None
    reduction: str = ""

    @property
    def dimensions(self):
        return super().dimensions + self.steps * len(self.draws)

    def tables(self):
        process = {
            "start": {"X": START},
            "draw": {name: draw.text for name, draw in self.draws.items()},
            "next": {"X": self.update.text},
        }
        process |= {"until": self.until.text} if self.until else {"steps": self.steps}
        output = f"{self.reduction}({self.output.text})"
        return super().tables() | {"outputs": {"y": output}, "process": process}

    def simulate(self, theta, uniforms, density, precision=float):
        values, weights = self.drawn_inputs(theta, uniforms, precision)
        levels = iter(uniforms[super().dimensions :])
        values["X"], going, total, length = START, np.True_, 0.0, 0
        for step in range(1, self.steps + 1):
            values["step"] = step
            for name, draw in self.draws.items():
                values[name] = draw.sample(next(levels), values)
            values["X"] = np.where(going, self.update.evaluate(values), values["X"])
            length = length + going
            if self.reduction:
                total = total + going * self.output.evaluate(values)
            if self.until:
                going = going & (self.until.evaluate(values) == 0)
        assert not (self.until and going.any()), "a path has outlasted its steps"
        if not self.reduction:
            total = self.output.evaluate(values | {"step": length})
        return total / (length if self.reduction == "average" else 1), weights * density


def _containing(names, make):
    while True:
        term = make()
        if all(name in term.text for name in names):
            return term


def short_process(source, theta):
    argument = source.choice([THETA, FIXED, varying_argument(THETA)])
    updates, outputs = Formulas(source, [X, X, A, A, THETA]), Formulas(source, [X, X, THETA])
    return ProcessCase(
        parameters={"theta": theta},
        inputs={},
        draws={"A": Draw(source.choice(laws.CONTINUOUS), argument)},
        update=_containing("AX", lambda: updates.formula(2, degree=1)),
        steps=source.randint(2, 4),
        output=_containing("X", lambda: outputs.formula(source.choice([1, 2]))),
        reduction=source.choice(["", "", "total", "average"]),
    )


def stopped_process(source, theta):
    case = short_process(source, theta)
    if source.random() < 0.5:
        rule = source.choice([compared(X, ">", THETA), compared(X, "<", number(0.7))])
        last = compared(STEP, ">=", number(case.steps))
        case.until = combined("({} or {})", np.logical_or, rule, last)
    else:  # It rises by at least 0.4, so it stops within 8 steps.
        rise = combined("(0.4 + abs({}))", lambda a: 0.4 + np.abs(a), A, degree=1)
        case.update, case.steps = plus(X, rise), 8
        case.until = compared(X, ">", source.choice([times(number(2), THETA), number(2.93)]))
    if source.random() < 0.3:
        case.output, case.reduction = STEP, ""
    return case


def long_process(source, theta):
    """The state forgets its past, since differences cannot follow 60 steps of chaos."""
    formulas = Formulas(source, [A, A, THETA])
    late = source.choice([formulas.formula(1, degree=1), compared(A, ">", THETA)])
    late = times(source.choice(SCHEDULES), late)
    memory = times(number(source.choice([0.5, 0.8])), source.choice([X, X, squashed(X)]))
    outputs = Formulas(source, [X, X, THETA])
    output = source.choice([X, compared(X, ">", THETA), outputs.formula(1, degree=2)])
    reduction = source.choice(["", "total", "average"])
    if reduction and source.random() < 0.5:
        output = times(source.choice(SCHEDULES), output)
    return ProcessCase(
        parameters={"theta": theta},
        inputs={},
        draws={"A": Draw(source.choice(laws.CONTINUOUS), source.choice([THETA, FIXED]))},
        update=plus(plus(memory, times(number(0.3), A)), late),
        steps=60,
        output=output,
        reduction=reduction,
        unit=0.1,
    )


def decided_earlier(source, theta):
    """The last step's continuous draw, if there is one, may not move the threshold."""
    continuous = Draw(source.choice(laws.CONTINUOUS), source.choice([THETA, FIXED]))
    draws = {"K": Draw(source.choice(laws.DISCRETE), source.choice([THETA, FIXED]))}
    if source.random() < 0.5:
        inputs, update = {"V": continuous}, plus(times(number(source.choice([1, 0.5])), X), K)
        bar = source.choice([times(THETA, V), plus(THETA, V), times(number(2), V)])
    else:
        inputs, draws, bar = {}, draws | {"A": continuous}, THETA
        fresh, kept = source.choice([A, plus(X, A)]), source.choice([X, times(number(0.7), X)])
        update = chosen(fresh, compared(K, ">", number(0)), kept)
    passed = compared(X, source.choice([">", "<="]), bar)
    return ProcessCase(
        parameters={"theta": theta},
        inputs=inputs,
        draws=draws,
        update=update,
        steps=source.randint(2, 5),
        output=source.choice([passed, times(passed, Formulas(source, [X, THETA]).formula(1))]),
        reduction=source.choice(["", "", "total"]),
    )
