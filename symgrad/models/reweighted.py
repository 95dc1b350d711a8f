"""Draw the inputs at reference values of the parameters, and weight by the likelihood ratio.

    E[h] at theta = E[h * f(x; theta)/f(x; reference)] at the reference

Rubinstein and Shapiro, "On Optimal Choice of Reference Parameters in the Likelihood Ratio Method",
1992.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.formula.algebra.dag import Substitution, symbols_of_all
from symgrad.formula.arrays.linear import total
from symgrad.formula.arrays.nonlinear import anywhere
from symgrad.formula.switches import Equal, Less, Maximum, Where
from symgrad.models.conditions import on_boundary, within
from symgrad.models.draws import call, domain, support
from symgrad.models.records import Guard, ModelDeclaration, State, Variable, law_arguments


def role_symbol(symbol: sp.Symbol, role: str) -> sp.Symbol:
    """The parameter's copy in a role such as the reference. No model can have its name."""
    return sp.Symbol(f"_{role}_{symbol.name}", real=True)


def in_laws(model: ModelDeclaration) -> list[sp.Symbol]:
    """The parameters that enter some input's law."""
    found = symbols_of_all(law_arguments(model.variables))
    return [symbol for symbol in model.parameters if symbol in found]


@dataclass(frozen=True)
class Reweighted:
    """`model` draws at the reference, and its outputs are still unweighted. `ratios` has, for each
    role, the likelihood ratio of the parameters to their copies in that role."""

    model: ModelDeclaration
    ratios: Mapping[str, sp.Expr]


def reweighted(
    model: ModelDeclaration,
    reference: Mapping[sp.Symbol, float],
    roles: Sequence[str] = ("reference",),
) -> Reweighted:
    copies = {role: Substitution({p: role_symbol(p, role) for p in reference}) for role in roles}
    parameters = {role_symbol(p, role): value for role in roles for p, value in reference.items()}

    def log_ratio(variables: Sequence[Variable], role: str) -> sp.Expr:
        moved = [(v, replace(v, args=copies[role].of_all(v.args))) for v in variables]
        terms = (
            total(call(v, "logpdf", v.symbol) - call(w, "logpdf", v.symbol), v.shape)
            for v, w in moved
            if v != w
        )
        return sp.Add(*terms)

    def possible(variables: Sequence[Variable]) -> sp.Expr:
        """The families' own formulas do not look at the support."""
        moving = (v for v in variables if symbols_of_all(support(v)) & reference.keys())
        inside = (within(support(v)[0], v.symbol, support(v)[1], closed=True) for v in moving)
        return sp.Mul(*(1 - anywhere(1 - condition) for condition in inside))

    def redirected(variables: Sequence[Variable]) -> tuple[Variable, ...]:
        return tuple(_drawn_at(variable, copies[roles[0]]) for variable in variables)

    process, inputs = model.process, model.inputs
    logs, allowed = {role: log_ratio(inputs, role) for role in roles}, possible(inputs)
    if process is not None:
        sums = {role: sp.Symbol(f"_log_{role}", real=True) for role in roles}
        states = [
            State(s, logs[role], s + log_ratio(process.draws, role)) for role, s in sums.items()
        ]
        logs = sums
        if allowed * possible(process.draws) != 1:
            inside = sp.Symbol("_inside", real=True)
            states.append(State(inside, allowed, inside * possible(process.draws)))
            allowed = Equal(inside, 1)
        process = replace(
            process, states=(*process.states, *states), draws=redirected(process.draws)
        )
    changed = replace(
        model,
        parameters={**model.parameters, **parameters},
        inputs=redirected(inputs),
        process=process,
    )
    return Reweighted(changed, {role: Where(allowed, sp.exp(log), 0) for role, log in logs.items()})


def _drawn_at(variable: Variable, copies: Substitution) -> Variable:
    other = replace(variable, args=copies.of_all(variable.args))
    if other == variable:
        return variable
    checks = [
        *variable.checks,
        *(
            replace(c, condition=copies(c.condition), message=f"at the reference, {c.message}")
            for c in variable.checks
        ),
    ]
    return replace(other, checks=(*checks, *_support_checks(variable, other)))


def _support_checks(target: Variable, drawn: Variable) -> Iterator[Guard]:
    (low, high), (first, last) = support(target), support(drawn)
    wider = Maximum(Less(low, first), Less(last, high))
    for mine, theirs in zip(domain(target), domain(drawn), strict=True):
        if mine != theirs:
            wider = Maximum(wider, on_boundary(*theirs) * (1 - Equal(mine[1], theirs[1])))
            message = (
                f"{target.place}: its law is on the boundary of its domain, where no ratio has a "
                "slope. Use mvd, without a reference"
            )
            yield Guard(on_boundary(*mine), message, "biased")
    if wider != 0:
        message = (
            f"{target.place}: the supports differ, and the reference never draws some values that "
            "are possible here, so the estimate is biased. Choose a reference with a wider support"
        )
        yield Guard(wider, message, "warning")


def is_exponential_family(variable: Variable, parameters: Collection[sp.Symbol]) -> bool:
    """Whether its support is fixed, and each term of its log-density splits into a factor in x and
    one in the parameters."""
    family = variable.family
    pairs = zip(family.symbols, variable.args, strict=True)
    moving = [symbol for symbol, arg in pairs if symbols_of_all([arg]) & set(parameters)]
    if symbols_of_all([family.shape.low, family.shape.high]) & set(moving):
        return False
    x = sp.Symbol("_x", positive=True) if family.shape.low.is_nonnegative else X
    terms = sp.Add.make_args(sp.expand(family.shape.log_kernel.xreplace({X: x}), force=True))
    return not any(
        term.as_independent(x, as_Add=False)[1].has(*moving)
        for term in terms
        if moving and term.has(x)
    )
