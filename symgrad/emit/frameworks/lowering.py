"""Lower a family to a framework's functions, beside the NumPy ones that they may call."""

import json
from collections.abc import Iterator, Sequence
from functools import partial

import sympy as sp

from symgrad.emit.frameworks.printer import CALL_NUMPY, FrameworkPrinter
from symgrad.families.complete.landmarks import span
from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.family import Derivation, Derivatives
from symgrad.families.derive.records import Pathwise, Refusal
from symgrad.families.family import Draw, Kind, Noises
from symgrad.families.lower.atom_formulas import AtomFormulas, formulas_of
from symgrad.families.lower.engines import differenced
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine, routine
from symgrad.formula.switches import Equal, Floor, Less, LessEqual
from symgrad.formula.syntax.names import python_name
from symgrad.program.definitions import Binding, Body, Definition, Function

_OPERATIONS = {"torch": "TorchOperations", "jax": "JaxOperations"}
# JAX draws counts in single precision, which distorts large ones.
_UNSOUND_NOISES = {"torch": set(), "jax": {"poisson", "binomial", "negative_binomial"}}
_NO_SLOPE = json.dumps("the law has no density.")
_COUNT = json.dumps("it is a count.")


class FrameworkLowering:
    """`in_numpy` lists the functions that call NumPy, once `definitions` has been run through."""

    def __init__(self, derivation: Derivation, target: str) -> None:
        self.derivation, self.family, self.target = derivation, derivation.family, target
        self.formulas = formulas_of(self.family)
        self.natives: list[Function] = []
        self.in_numpy: list[str] = []

    def definitions(self) -> Iterator[Definition]:
        """Defines `_family`."""
        family, formulas = self.family, self.formulas
        yield Binding("xp", f"{_OPERATIONS[self.target]}()")
        yield from formulas.law()
        for own in self.derivation.by_name.values():
            yield from (*formulas.score(own), *formulas.pathwise(own))
            if self.needs_flow(own) and family.kind != Kind.MIXED:
                yield from formulas.flow(own)
        entries = {name: self.native(name) for name in ("logpdf", "cdf", "quantile")}
        if family.kind == Kind.MIXED:
            entries["logpmf"], entries["on_atoms"] = self.native("logpmf"), "_whole.on_atoms"
        smooth = formulas.inner if isinstance(formulas, AtomFormulas) else formulas
        entries["slope"] = _NO_SLOPE
        if smooth and smooth.family.kind == Kind.CONTINUOUS:
            slope = smooth.formula("slope", differenced(smooth.family.logpdf.expr, X))
            yield slope
            entries["slope"] = self.native(slope.name.removeprefix("_"))
        entries |= {"sample": self.sampler(), "support": self.support()}
        entries["requirements"] = self.requirements()
        by_name = self.derivation.by_name
        if family.kind != Kind.MIXED and any(map(formulas.tabulates, by_name.values())):
            entries["numerical"] = (
                f"NumericalPathwise(_tables{', _batches' if formulas.batches else ''})"
            )
        derived = [self.derived(by_name.get(symbol.name)) for symbol in family.symbols]
        yield from self.natives
        yield Binding("_formulas", "{" + ", ".join(f'"{k}": {v}' for k, v in entries.items()) + "}")
        yield Binding("_derived", f"[{', '.join(derived)}]")
        domains = (
            f'Domain("{python_name(p.name)}", {_fixed(p.low)}, {_fixed(p.high)}, {p.count})'
            for p in family.declaration.parameters
        )
        yield Binding("_domains", f"[{', '.join(domains)}]")
        ends = f"({_fixed(family.shape.low)}, {_fixed(family.shape.high)})"
        fields = f'{json.dumps(family.name)}, "{family.kind}", xp, _domains, {ends}'
        yield Binding("_family", f"ExportedFamily({fields}, _formulas, _derived)")

    def needs_flow(self, own: Derivatives) -> bool:
        by_pathwise = self.family.kind == Kind.CONTINUOUS and isinstance(own.pathwise, Pathwise)
        return not by_pathwise and self.family.kind != Kind.POINT

    def derived(self, own: Derivatives | None) -> str:
        if own is None:
            return f"Derived({_COUNT}, {_COUNT}, {_COUNT})"
        name, fields = own.symbol.name, []
        for kind, found in (("score", own.score), ("pathwise", own.pathwise)):
            if isinstance(found, Refusal):
                fields.append(json.dumps(found.reason))
            elif kind == "pathwise" and self.formulas.tabulates(own):
                fields.append(str(self.family.shape.differentiable.index(own.symbol)))
                self.in_numpy.append(f"pathwise_{name}")
            else:
                fields.append(self.native(f"{kind}_{name}"))
        if self.needs_flow(own):
            fields.append(self.native(f"flow_{name}"))
        elif self.family.kind == Kind.POINT:
            fields.append(_NO_SLOPE)
        return f"Derived({', '.join(fields)})"

    def body(self, symbols: Sequence[sp.Symbol], region: Region) -> Body:
        return Body(symbols, region, printer=partial(FrameworkPrinter, self.target))

    def add(self, name: str, arguments: Sequence[str], lines: Sequence[str]) -> str:
        if any(CALL_NUMPY in line for line in lines):
            self.in_numpy.append(name)
        self.natives.append(Function(f"_{self.target}_{name}", tuple(arguments), tuple(lines)))
        return self.natives[-1].name

    def native(self, name: str) -> str:
        """The same formula as NumPy's function of that name, or else a call of that function."""
        variable, shape = U if name == "quantile" else X, self.family.shape
        region = (
            shape.region if variable == X else span(sp.S.Zero, sp.S.One, shape.domain, symbol=U)
        )
        arguments = (variable, *self.family.symbols)
        body, expr = self.body(arguments, region), self.formulas.plain.get(name)
        names = tuple(body.names.values())
        return self.add(
            name, names, body.returning(routine(name)(*arguments) if expr is None else expr)
        )

    def sampler(self) -> str:
        family, draw = self.family, self.family.draw
        unsound = any(noise.method in _UNSOUND_NOISES[self.target] for noise in draw.noises)
        numerical = draw.expr.has(Routine) and family.kind != Kind.CONTINUOUS
        bridged = "quantile" in self.formulas.bridged
        uniform = Noises(family.symbols)("U", "random")
        if unsound or numerical or bridged or family.kind == Kind.MIXED:
            draw = Draw(routine("quantile")(uniform.expr, *family.symbols), uniform.noises)
        elif draw.expr.func.__name__ == "inverse":
            draw = Draw(routine("inversion.draw_once")(*draw.expr.args), draw.noises)
        body = self.body([*family.symbols, *(n.symbol for n in draw.noises)], family.shape.domain)
        for noise in draw.noises:
            call = f"rng.{noise.method}({', '.join(body.codes(*noise.args))})"
            body.lines.append(f"{body.names[noise.symbol]} = {call}")
        arguments = ("rng", *(body.names[symbol] for symbol in family.symbols))
        return self.add("sample", arguments, body.returning(draw.expr))

    def support(self) -> str:
        body = self.body(self.family.symbols, self.family.shape.domain)
        arguments = tuple(body.names.values())
        return self.add(
            "support", arguments, body.returning(self.family.shape.low, self.family.shape.high)
        )

    def requirements(self) -> str:
        declaration, shape = self.family.declaration, self.family.shape
        tests = []
        for p in declaration.parameters:
            whole = Equal(p.symbol, Floor(p.symbol, evaluate=False), evaluate=False)
            parts = [Less(p.low, p.symbol, evaluate=False), Less(p.symbol, p.high, evaluate=False)]
            tests.append(
                ([*parts, whole] if p.count else parts, f"{p.name} must be {p.description}")
            )
        tests += [([condition.holds], condition.complaint) for condition in declaration.conditions]
        if sp.Tuple(shape.low, shape.high).free_symbols:
            tests.append(([LessEqual(shape.low, shape.high)], "the support is empty"))
        body = self.body(self.family.symbols, Region(()))
        rows = [
            f"({' & '.join(f'({body.printer.test(p)})' for p in parts)}, {json.dumps(complaint)})"
            for parts, complaint in tests
            if parts != [1]
        ]
        return self.add("requirements", tuple(body.names.values()), [f"return [{', '.join(rows)}]"])


def _fixed(end: sp.Expr) -> str:
    """Its value, or None if it depends on parameters."""
    if end.free_symbols:
        return "None"
    return str(end) if end.is_Integer else repr(float(end)).replace("inf", "np.inf")
