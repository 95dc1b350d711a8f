"""A law taken apart into atoms and the rest, which is the form that combinators work on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.combine.borrowed import borrowed_log_mass
from symgrad.families.combine.log_shares import (
    has_plain_log,
    later,
    log_probability,
    log_shares,
    log_sum,
)
from symgrad.families.complete.completion import complete
from symgrad.families.declare.declaration import (
    Atoms,
    Condition,
    Declaration,
    X,
    all_hold,
    spread_weight,
)
from symgrad.families.declare.parameters import Parameter
from symgrad.families.declare.regimes import probe_regimes
from symgrad.families.family import Draw, Family, Formula, Kind, Noises, merged_noises
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.formula.switches import Equal, Floor, Less, LessEqual, Maximum, Minimum, Where
from symgrad.formula.syntax.text import as_text

MAX_ATOMS = 64


@dataclass(frozen=True)
class Spread:
    """A law with a density, or a pmf if `discrete`. A formula is None if it has no closed form."""

    low: sp.Expr
    high: sp.Expr
    density: sp.Expr | None
    discrete: bool = False
    normalized: bool = True
    cdf: sp.Expr | None = None
    sf: sp.Expr | None = None
    quantile: sp.Expr | None = None
    draw: Draw | None = None


@dataclass(frozen=True)
class Pieces:
    """`spread` has the probability that the atoms leave.

    `logs` has the logarithm of each atom's mass, and last that of the spread's weight.
    """

    atoms: Atoms = ()
    spread: Spread | None = None
    logs: tuple[sp.Expr, ...] = (sp.S.Zero,)
    stable_weight: sp.Expr | None = None  # A formula for `weight` in which nothing cancels.

    @property
    def weight(self) -> sp.Expr:
        return spread_weight(self.atoms) if self.stable_weight is None else self.stable_weight


def point_pieces(place: sp.Expr) -> Pieces:
    return Pieces(((place, sp.S.One),), None, (sp.S.Zero, -sp.oo))


class LawContext:
    """What the parts of one law share: its parameters, their conditions and the noises' names."""

    def __init__(self, name: str, parameters: tuple[Parameter, ...]) -> None:
        self.name, self.parameters = name, parameters
        self.conditions: list[Condition] = []
        self.written: list[sp.Expr] = []  # Arguments and transforms, whose regimes need probes.
        self.noises = Noises(parameter.symbol for parameter in parameters)

    @property
    def domain(self) -> Region:
        return probe_regimes(self.parameters, all_hold(self.conditions), self.written)

    def require_less(
        self, low: sp.Expr, high: sp.Expr, complaint: str, strict: bool = True
    ) -> None:
        """Add the condition that `low` is below `high`, unless the domains imply it."""
        gap = high - low
        implied = any(
            (low, high) in ((p.low, p.symbol), (p.symbol, p.high)) for p in self.parameters
        )
        if not (implied or (gap.is_extended_positive if strict else gap.is_extended_nonnegative)):
            self.require((Less if strict else LessEqual)(low, high), complaint)

    def require(self, holds: sp.Expr, complaint: str) -> None:
        """Add a condition on the parameters. One that never holds is refused at once."""
        if holds == 0:
            raise InputError(f"{complaint}.")
        if holds != 1 and holds not in [condition.holds for condition in self.conditions]:
            self.conditions.append(Condition(holds, complaint))

    def named(self, declaration: Declaration, args: tuple[sp.Expr, ...]) -> Pieces:
        values = dict(zip(declaration.symbols, args, strict=True))
        self.written += args
        for parameter, arg in zip(declaration.parameters, args, strict=True):
            complaint = (
                f"{declaration.name}'s {parameter.name} = {as_text(arg)} is outside its domain: "
                f"it must be {parameter.description}"
            )
            for pair in (
                (parameter.low.xreplace(values), arg),
                (arg, parameter.high.xreplace(values)),
            ):
                if not any(end.is_infinite for end in pair) or arg.is_infinite:
                    self.require_less(*pair, complaint)
            if parameter.count and not arg.is_integer:
                raise InputError(f'{complaint}. Give an integer, or a parameter of domain "count".')
        for condition in declaration.conditions:
            self.require(condition.holds.xreplace(values), condition.complaint)
        family = complete(declaration)
        if family.kind == Kind.POINT:
            return point_pieces(family.shape.low.xreplace(values))
        atoms = tuple((p.xreplace(values), m.xreplace(values)) for p, m in family.masses)
        if not atoms:
            return Pieces((), self.spread_of(family, values))
        logs = tuple(
            self.later(lambda k=k: log_shares(declaration)[k].xreplace(values))
            for k in range(len(atoms) + 1)
        )
        return Pieces(atoms, self.spread_of(family.spread, values) if family.spread else None, logs)

    def later(self, find: Callable[..., sp.Expr]) -> sp.Expr:
        return later(find, [parameter.symbol for parameter in self.parameters])

    def log(self, probability: sp.Expr) -> sp.Expr:
        return self.later(lambda: log_probability(probability, self.domain))

    def spread_of(self, family: Family, values: Mapping[sp.Symbol, sp.Expr]) -> Spread:
        def closed(formula: Formula) -> sp.Expr | None:
            return None if _calls_own_routine(formula.expr) else formula.expr.xreplace(values)

        density = closed(family.pdf)
        normalized = density is not None or family.oracle is None
        if not normalized:
            density = family.pdf.expr.replace(_is_own_routine, lambda _: sp.S.Zero).xreplace(values)
        if density is not None and not is_closed(density):
            raise InputError(
                f"the formula of {family.name} reads 0/0 at these constant arguments. "
                "Give them as parameters."
            )
        draw = None
        if not _calls_own_routine(family.draw.expr):
            fresh = {
                noise.symbol: self.noises(
                    noise.symbol.name[0], noise.method, *(a.xreplace(values) for a in noise.args)
                )
                for noise in family.draw.noises
            }
            renamed = {symbol: noise.expr for symbol, noise in fresh.items()}
            draw = Draw(
                family.draw.expr.xreplace({**values, **renamed}), merged_noises(fresh.values())
            )
        low, high = (end.xreplace(values) for end in (family.shape.low, family.shape.high))
        cdf, sf, quantile = map(closed, (family.cdf, family.sf, family.quantile))
        discrete = family.kind == Kind.DISCRETE
        return Spread(low, high, density, discrete, normalized, cdf, sf, quantile, draw)

    def declared(self, pieces: Pieces) -> Declaration:
        spread, conditions = pieces.spread, tuple(self.conditions)
        empty = Declaration(self.name, self.parameters, None, (), conditions=conditions)
        if spread is None:
            return _of_atoms(empty, pieces.atoms, pieces.logs)
        forms = {
            "pmf" if spread.discrete else "pdf": spread.density,
            "cdf": spread.cdf,
            "sf": spread.sf,
            "quantile": None if spread.discrete else spread.quantile,
        }
        return replace(
            empty,
            support=(spread.low, spread.high),
            formulas=tuple((form, expr) for form, expr in forms.items() if expr is not None),
            normalize=not spread.normalized,
            atoms=pieces.atoms,
            draw=spread.draw,
            log_shares=pieces.logs,
        )

    def log_mass(self, spread: Spread) -> sp.Expr:
        """The logarithm of the integral of its density, by quadrature unless that is 1."""
        if spread.normalized:
            return sp.S.Zero
        return borrowed_log_mass(self.declared(Pieces((), spread)))

    def normalized_density(self, spread: Spread) -> sp.Expr:
        return _required_density(spread) * sp.exp(-self.log_mass(spread))

    def probability(self, spread: Spread, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        """The probability of lying between `low` and `high`, both included."""
        within = narrowed(spread, low, high)
        if (within.low, within.high) == (spread.low, spread.high):
            return sp.S.One
        tail = self.closed_tail(spread, low, high, self.is_smooth)
        if tail is not None:
            return tail
        _required_density(spread)
        return sp.exp(self.log_mass(within) - self.log_mass(spread))

    def log_probability(self, spread: Spread, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        """The logarithm of `probability`: by quadrature, unless a closed form keeps its digits."""
        within = narrowed(spread, low, high)
        if (within.low, within.high) == (spread.low, spread.high):
            return sp.S.Zero

        def find() -> sp.Expr:
            usable = has_plain_log if spread.density is not None else self.is_smooth
            tail = self.closed_tail(spread, low, high, usable)
            if tail is not None:
                return log_probability(tail, self.domain)
            held = (LessEqual if spread.discrete else Less)(within.low, within.high)
            if not self.domain.where(held).points:  # Quadrature cannot be set up there.
                return log_probability(self.probability(spread, low, high), self.domain)
            return Where(held, self.log_mass(within) - self.log_mass(spread), -sp.oo)

        return self.later(find)

    def closed_tail(
        self, spread: Spread, low: sp.Expr, high: sp.Expr, usable: Callable[[sp.Expr], bool]
    ) -> sp.Expr | None:
        """The probability between them, if that is one of the spread's tails."""
        within = narrowed(spread, low, high)
        tail, cut = (spread.cdf, high) if within.low == spread.low else (spread.sf, low)
        one_sided = within.low == spread.low or within.high == spread.high
        if not one_sided or spread.discrete or tail is None or not usable(tail):
            return None
        ends = (0, 1) if tail is spread.cdf else (1, 0)
        return held_within(tail, spread, *ends).xreplace({X: cut})

    def is_smooth(self, expr: sp.Expr) -> bool:
        return all(is_closed(derivative(expr, p.symbol)) for p in self.parameters if not p.count)


def _required_density(spread: Spread) -> sp.Expr:
    if spread.density is None:
        raise InputError(
            "a family known only by its quantile function has no density to mix. "
            "Declare its pdf too, or mix it as a model's input."
        )
    return spread.density


def narrowed(spread: Spread, low: sp.Expr, high: sp.Expr) -> Spread:
    """The spread with its support cut to those bounds. Its density is then not normalized."""
    if spread.discrete:
        low, high = -Floor(-low), Floor(high)
    low, high = greatest(spread.low, low), least(spread.high, high)
    if (low, high) == (spread.low, spread.high):
        return spread
    return Spread(low, high, spread.density, spread.discrete, normalized=False)


def greatest(*values: sp.Expr) -> sp.Expr:
    """Their maximum, less those that the symbols' assumptions show to be no greater."""
    kept: list[sp.Expr] = []
    for value in dict.fromkeys(values):
        if not any(is_surely_at_most(value, other) for other in kept):
            kept = [*(other for other in kept if not is_surely_at_most(other, value)), value]
    return Maximum(*kept)


def least(*values: sp.Expr) -> sp.Expr:
    opposite = greatest(*(-value for value in values))
    kept = opposite.args if isinstance(opposite, Maximum) else [opposite]
    return Minimum(*(-value for value in kept))


def is_surely_at_most(first: sp.Expr, second: sp.Expr) -> bool:
    """Whether the symbols' assumptions show it."""
    return first == -sp.oo or second == sp.oo or bool((second - first).is_extended_nonnegative)


def held_within(expr: sp.Expr, spread: Spread, below: sp.Expr, above: sp.Expr) -> sp.Expr:
    """`expr` on the support, and these constants on either side of it."""
    if not spread.high.is_infinite:
        expr = Where((LessEqual if spread.discrete else Less)(X, spread.high), expr, above)
    return expr if spread.low.is_infinite else Where(Less(X, spread.low), below, expr)


def as_atoms(pieces: Pieces, context: LawContext) -> Pieces | None:
    """A discrete law with a few values, as those values and their probabilities."""
    spread = pieces.spread
    if spread is None or not spread.discrete:
        return pieces
    if not ((spread.high - spread.low).is_Integer and spread.high - spread.low < MAX_ATOMS):
        return None
    pmf = context.normalized_density(spread)
    places = [spread.low + k for k in range(spread.high - spread.low + 1)]
    masses = [pmf.xreplace({X: place}) for place in places]
    atoms = [(place, pieces.weight * mass) for place, mass in zip(places, masses, strict=True)]
    logs = [pieces.logs[-1] + context.log(mass) for mass in masses]
    return Pieces((*pieces.atoms, *atoms), None, (*pieces.logs[:-1], *logs, -sp.oo))


def _of_atoms(empty: Declaration, atoms: Atoms, logs: Sequence[sp.Expr]) -> Declaration:
    """One atom is a point mass, and atoms on consecutive integers make a pmf."""
    masses: dict[sp.Expr, sp.Expr] = {}
    for place, mass in atoms:
        masses[place] = masses.get(place, 0) + mass
    if len(masses) > MAX_ATOMS:
        raise InputError(f"it has more than {MAX_ATOMS} atoms, which is the limit. Declare a pmf.")
    if len(masses) == 1:
        return replace(empty, formulas=(("quantile", atoms[0][0]),))
    if all(place.is_Integer for place in masses) and max(masses) - min(masses) < len(masses):
        pmf = masses[max(masses)]
        for place in sorted(masses)[-2::-1]:
            pmf = Where(Equal(X, place), masses[place], pmf)
        return replace(empty, support=(min(masses), max(masses)), formulas=(("pmf", pmf),))
    merged = [
        log_sum([log for (other, _), log in zip(atoms, logs, strict=False) if other == place])
        for place in masses
    ]
    return replace(empty, atoms=tuple(masses.items()), log_shares=(*merged, -sp.oo))


def _is_own_routine(node: sp.Basic) -> bool:
    """Whether it is a routine that only the module of the family itself defines."""
    return isinstance(node, Routine) and node.lender is None


def _calls_own_routine(expr: sp.Expr) -> bool:
    return any(map(_is_own_routine, expr.atoms(Routine)))
