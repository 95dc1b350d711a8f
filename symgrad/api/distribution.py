"""`Distribution`: a declared family, and what can be derived from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np
import sympy as sp

from symgrad.api.snapshot import snapshot
from symgrad.checking.verify.checks import FAMILY_SAMPLES, Verification
from symgrad.emit.family_module import family_module
from symgrad.emit.frameworks.modules import (
    checked_target,
    class_name,
    framework_module,
    require_extra,
    source_for,
)
from symgrad.emit.output import module_path, write_modules
from symgrad.emit.shared_runtime import runtime_file, with_runtime
from symgrad.errors import (
    InputError,
    NotApplicableError,
    checked_order,
    located,
    shortened,
    unknown,
)
from symgrad.families.declare.declaration import Declaration, X, read_declaration
from symgrad.families.declare.parameters import point_from
from symgrad.families.derive.family import Derivation, Derivatives, derive_family
from symgrad.families.derive.information import fisher_information
from symgrad.families.derive.records import Refusal, Split
from symgrad.families.derive.second_order import second_order
from symgrad.families.family import Formula
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.switches import Equal
from symgrad.formula.syntax.convert import own_symbols, to_sympy
from symgrad.formula.syntax.names import name_of
from symgrad.report.family_latex import aligned, family_latex
from symgrad.runtime.laws.gradient import unescaped

T = TypeVar("T")
Name: TypeAlias = "str | sp.Symbol"


@dataclass(frozen=True)
class WeakDerivative:
    """The derivative of E[h(X)] is c * (E[h(plus)] - E[h(minus)]). Unpacks as a triple."""

    c: sp.Expr
    plus: "Distribution"
    minus: "Distribution"

    def __iter__(self) -> Any:
        return iter((self.c, self.plus, self.minus))

    def _repr_latex_(self) -> str:
        rows = {"c": self.c, "f^+(x)": self.plus.pdf, "f^-(x)": self.minus.pdf}
        for sign, part in (("+", self.plus), ("-", self.minus)):
            rows |= {rf"P^{sign}(X = {sp.latex(p)})": mass for p, mass in part.atoms.items()}
        return aligned(f"{left} &= {sp.latex(right)}" for left, right in rows.items())


class Distribution:
    """A family declared by any one of `pdf`, `logpdf`, `cdf` (in x), `quantile` (in u) or `pmf`.

    Or by a `law` such as "truncated(normal(mu, 1), low=a)", which may name the built-in families
    and those in `using`.

    Formulas are text or SymPy expressions. Results are SymPy expressions, in the caller's own
    symbols if any were given and in plain symbols otherwise.
    """

    _declaration: Declaration

    @exclusive()
    def __init__(
        self,
        name: str,
        parameters: Mapping[Name, Any] | None = None,
        support: Sequence[Any] | None = None,
        *,
        pdf: Any = None,
        logpdf: Any = None,
        cdf: Any = None,
        quantile: Any = None,
        pmf: Any = None,
        normalize: bool = False,
        law: str | None = None,
        using: Sequence["Distribution"] = (),
    ) -> None:
        fields = {"pdf": pdf, "logpdf": logpdf, "cdf": cdf, "quantile": quantile, "pmf": pmf}
        fields |= {
            "parameters": parameters,
            "support": support,
            "normalize": normalize or None,
            "law": law,
        }
        with located(f"distribution {name!r}"):
            given = {key: snapshot(value) for key, value in fields.items() if value is not None}
            if not isinstance(using, Sequence) or not all(
                isinstance(d, Distribution) for d in using
            ):
                raise InputError("using: expected a list of the Distributions that the law names.")
            self._declaration = read_declaration(
                name, given, {d.name: d._declaration for d in using}
            )
            ends = support if isinstance(support, Sequence) else ()
            self._symbols = own_symbols(*fields.values(), *(parameters or ()), *ends)
            derive_family(self._declaration)

    @classmethod
    def _declared(cls, declaration: Declaration) -> "Distribution":
        distribution = cls.__new__(cls)
        distribution._declaration, distribution._symbols = declaration, {}
        derive_family(declaration)
        return distribution

    @classmethod
    @exclusive()
    def from_sympy(
        cls,
        variable: sp.Expr,
        name: str | None = None,
        parameters: Mapping[Name, Any] | None = None,
    ) -> "Distribution":
        """The family of a `sympy.stats` random variable, or of a monotone formula in one.

        Its free symbols are the parameters. Their domains are inferred, unless given.
        """
        from symgrad.families.declare.from_stats import from_stats  # sympy.stats is slow to import.

        with located(f"random variable {shortened(str(variable))}"):
            distribution = cls._declared(from_stats(variable, name, snapshot(parameters or {})))
        held = (symbol for symbol in variable.atoms(sp.Symbol) if symbol.name != "x")
        distribution._symbols = own_symbols(*sp.ordered(held))
        return distribution

    @cached_property
    def _derivation(self) -> Derivation:
        return derive_family(self._declaration)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_derivation"}

    def __repr__(self) -> str:
        return f"<Distribution {self.name}({', '.join(self.parameters)})>"

    @exclusive()
    def _repr_latex_(self) -> str:
        return family_latex(self._derivation.family)

    @property
    def name(self) -> str:
        return self._declaration.name

    @property
    @exclusive()
    def parameters(self) -> dict[str, sp.Symbol]:
        """The symbol of each parameter, by name."""
        return {symbol.name: self._public(symbol) for symbol in self._declaration.symbols}

    @property
    @exclusive()
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        shape = self._derivation.family.shape
        return self._public(shape.low), self._public(shape.high)

    @property
    @exclusive()
    def pdf(self) -> sp.Expr:
        """The density inside the support, or the pmf of a discrete family."""
        return self._public(self._derivation.family.pdf.expr)

    @property
    @exclusive()
    def pmf(self) -> sp.Expr:
        """The pmf of a discrete family, or the mass of the atom at x."""
        masses = self._derivation.family.masses
        return self._public(sp.Add(*(m * Equal(X, p) for p, m in masses))) if masses else self.pdf

    @property
    @exclusive()
    def atoms(self) -> dict[sp.Expr, sp.Expr]:
        """The probability at each place that has some of its own, off a lattice of integers."""
        return {self._public(p): self._public(m) for p, m in self._derivation.family.masses}

    @property
    @exclusive()
    def logpdf(self) -> sp.Expr:
        return self._public(self._derivation.family.logpdf.expr)

    @property
    @exclusive()
    def cdf(self) -> sp.Expr:
        return self._public(self._derivation.family.cdf.expr)

    @property
    @exclusive()
    def sf(self) -> sp.Expr:
        return self._public(self._derivation.family.sf.expr)

    @property
    @exclusive()
    def quantile(self) -> sp.Expr:
        return self._public(self._derivation.family.quantile.expr)

    @property
    @exclusive()
    def routes(self) -> dict[str, str]:
        """How each function was obtained: declared, closed form or numerical."""
        family, names = self._derivation.family, ("pdf", "logpdf", "cdf", "sf", "quantile")
        return {name: str(getattr(family, name).route) for name in names}

    @exclusive()
    def score(self, parameter: Name) -> sp.Expr:
        """d log f / d parameter, inside the support."""
        return self._public(self._applied(self._in(parameter).score, "score").expr)

    @exclusive()
    def pathwise(self, parameter: Name, *, of: str = "x") -> sp.Expr:
        """dX / d parameter, as a function of the draw x or, with `of="u"`, of its level."""
        pathwise = self._applied(self._in(parameter).pathwise, "pathwise derivative")
        if of not in ("x", "u"):
            raise unknown("variable", of, ("x", "u"))
        if of == "u" and pathwise.in_u:
            return self._public(pathwise.in_u.expr)
        in_x = self._public(pathwise.in_x.expr)
        return in_x if of == "x" else in_x.xreplace({self._public(sp.Symbol("x")): self.quantile})

    @exclusive()
    def transport(self, parameter: Name) -> sp.Expr:
        """Where a draw x goes as the parameter moves from `<parameter>0` to its value."""
        formula: Formula = self._applied(self._in(parameter).transport, "transport map")
        return self._public(formula.expr)

    @exclusive()
    def hessian(self, first: Name, second: Name) -> sp.Expr:
        """The second derivative of log f in two parameters, inside the support."""
        found = second_order(self._derivation).hessian(*self._names(first, second))
        return self._public(self._applied(found, "Hessian").expr, order=2)

    @exclusive()
    def second_pathwise(self, first: Name, second: Name) -> sp.Expr:
        """The second derivative of X at a fixed level, as a function of the draw x."""
        found = second_order(self._derivation).second_pathwise(*self._names(first, second))
        return self._public(self._applied(found, "second pathwise derivative").expr, order=2)

    @exclusive()
    def fisher(self, first: Name, second: Name) -> sp.Expr:
        """The Fisher information: the mean of the product of the two scores."""
        found = fisher_information(self._derivation, *self._names(first, second))
        return self._public(self._applied(found, "Fisher information").expr, order=2)

    def hahn_jordan(self, parameter: Name) -> WeakDerivative:
        """The split into positive and negative parts, which has the least c."""
        return self._split(parameter, "hahn_jordan")

    def weak_derivative(self, parameter: Name) -> WeakDerivative:
        """The split that is cheapest to simulate."""
        return self._split(parameter, "weak")

    @exclusive()
    def lambdify(self, *, order: int = 1) -> ModuleType:
        """The generated module, in memory."""
        return family_module(self._derivation, order=checked_order(order))

    @exclusive()
    def to_scipy(self) -> type:
        """The class that `scipy.stats.make_distribution` makes of the generated functions."""
        from symgrad.api.scipy_class import scipy_class  # scipy.stats is slow to import.

        return scipy_class(self._derivation.family, self.lambdify())

    @exclusive()
    def to_torch(self) -> type:
        """A subclass of `torch.distributions.Distribution`, which Pyro can use too."""
        module = framework_module(self._derivation, "torch")
        return getattr(module, class_name(self._derivation.family))

    @exclusive()
    def to_jax(self) -> ModuleType:
        """A module with `sample`, `logpdf` or `logpmf`, `cdf` and `quantile`."""
        return framework_module(self._derivation, "jax")

    @exclusive()
    def to_numpyro(self) -> type:
        """A subclass of `numpyro.distributions.Distribution`."""
        require_extra("numpyro")
        return self.to_jax().numpyro_class()

    @exclusive()
    def generate(
        self,
        directory: str | Path,
        *,
        target: str = "numpy",
        order: int = 1,
        shared_runtime: bool = False,
    ) -> Path:
        """Write the standalone module `<directory>/<name>.py`, and return its path.

        With `shared_runtime`, the folder's modules keep their numerical routines in one file.
        """
        path = module_path(directory, self.name, checked_target(target))
        shared = runtime_file(target, shared_runtime)
        order = checked_order(order)
        source = source_for(self._derivation, target, "Python", order, shared_runtime=shared)
        write_modules(with_runtime({path: source}, shared))
        return path

    @exclusive()
    def verify(
        self,
        at: Mapping[Name, float] | None = None,
        *,
        samples: int = FAMILY_SAMPLES,
        seed: int = 0,
        target: str = "numpy",
        order: int = 1,
    ) -> Verification:
        """Check every formula and estimator against mpmath, at typical parameters or `at` these."""
        shape = self._derivation.family.shape
        points = [point_from(at, self._declaration.parameters, shape.domain)] if at else None
        from symgrad.checking.verify.family import verify_family  # It is slow to import.

        return verify_family(
            self._derivation, points, samples, seed, self._declaration, target, checked_order(order)
        )

    def _in(self, parameter: Name) -> Derivatives:
        name = unescaped(name_of(parameter), self.parameters)
        if name in self._derivation.by_name:
            return self._derivation.by_name[name]
        if name in self.parameters:
            raise NotApplicableError(f"{self.name}: {name} is a count, and has no derivative.")
        raise InputError(f"{self.name}: {unknown('parameter', name, self.parameters)}")

    def _names(self, *parameters: Name) -> list[str]:
        return [self._in(parameter).symbol.name for parameter in parameters]

    def _applied(self, derived: T | Refusal, what: str) -> T:
        if isinstance(derived, Refusal):
            raise derived.error(f"{self.name} has no {what}")
        return derived

    @exclusive()
    def _split(self, parameter: Name, kind: str) -> WeakDerivative:
        from symgrad.api.split_part import SplitPart  # It is a Distribution too.

        derivatives = self._in(parameter)
        split: Split = self._applied(getattr(derivatives, kind), "weak derivative")
        name = derivatives.symbol.name
        plus, minus = (
            SplitPart(self, name, kind, side, getattr(split, side)) for side in ("plus", "minus")
        )
        return WeakDerivative(self._public(split.c.expr), plus, minus)

    def _public(self, expr: sp.Expr, order: int = 1) -> sp.Expr:
        return to_sympy(sp.S(expr), self._symbols, partial(self._implement, order=order))

    def _implement(self, name: str, order: int = 1) -> type:
        """A SymPy function that `evalf` and `sympy.lambdify` compute with the generated code."""
        derivation = self._derivation

        @np.errstate(all="ignore")
        def compute(*arguments: Any) -> Any:
            with exclusive():
                function = getattr(
                    family_module(derivation, complete=True, order=order), "_" + name
                )
            return function(*(np.asarray(argument, dtype=float) for argument in arguments))

        known = _IMPLEMENTED.setdefault(self._declaration, {})
        return known.setdefault(name, _numerical_function(name, compute))


_IMPLEMENTED: dict[Declaration, dict[str, type]] = {}


def _numerical_function(name: str, compute: Callable[..., Any]) -> type:
    def evalf(self: sp.Expr, precision: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        return sp.Float(float(compute(*map(float, self.args))), precision=precision)

    return type(name, (sp.Function,), {"_imp_": staticmethod(compute), "_eval_evalf": evalf})
