"""Import, derive and verify every univariate family of sympy.stats.

    python -m tests.benchmarks.sympy_stats [FAMILY ...]

Each is made with plain symbols, and runs in a process of its own under a time limit. A family
passes if `verify` does, and if its module also reproduces SymPy's own density.
"""

import inspect
import multiprocessing
import sys
import time

import numpy as np
import sympy as sp
from sympy import stats
from sympy.stats import crv_types, drv_types, frv_types

import symgrad as sg
from symgrad.formula.syntax.names import python_name

LIMIT_SECONDS = 240
FAMILIES = [n for m in (crv_types, drv_types, frv_types) for n in m.__all__ if n != "ContinuousRV"]
a, b, p = sp.symbols("a b p")
k, m, n = sp.symbols("k m n", integer=True, positive=True)
# Where plain symbols will not do: SymPy refuses them, or the arguments are no numbers.
ARGUMENTS = {
    "Bernoulli": (p,),
    "Binomial": (n, p),
    "BetaBinomial": (n, a, b),
    "Die": (n,),
    "DiscreteUniform": ([1, a, 7],),
    "FiniteRV": ({0: p, 3: 1 - p},),
    "Hypergeometric": (k, m, n),
    "IdealSoliton": (n,),
    "RobustSoliton": (10, sp.Rational(1, 2), sp.Rational(3, 10)),
    "UniformSum": (3,),
}


def variable_of(name):
    make = getattr(stats, name)
    wanted = list(inspect.signature(make).parameters.values())[1:]
    plain = [
        sp.Symbol(w.name) for w in wanted if w.default is not False and w.kind != w.VAR_KEYWORD
    ]
    return make("X", *ARGUMENTS.get(name, plain))


def number(value):
    """SymPy can take minutes over exact fractional powers."""
    return sp.Integer(value) if value % 1 == 0 else sp.Float(value, 30)


def density_error(variable, family):
    """Against SymPy's own formula, at the quartiles of the imported family."""
    shape = family._derivation.family.shape
    point = {symbol.name: float(value) for symbol, value in shape.domain.points[0].items()}
    module, keywords = family.lambdify(), {python_name(name): v for name, v in point.items()}
    law = variable.pspace.distribution
    law = law.xreplace({s: number(point[s.name]) for s in law.free_symbols})
    x = module.quantile(np.array([0.25, 0.5, 0.75]), **keywords)
    found = (module.pdf if variable.pspace.is_Continuous else module.pmf)(x, **keywords)
    theirs = getattr(law, "pmf", None) or law.pdf
    if isinstance(law, frv_types.FiniteDistributionHandmade):  # Its pmf returns a function.
        theirs = law.dict.get
    exact = np.array([float(sp.S(theirs(number(y))).doit().evalf(30)) for y in x])
    return np.max(np.abs(found / exact - 1))


def fault_of(name, verified_points=None):
    """Why the family fails, or nothing."""
    variable = variable_of(name)
    try:
        family = sg.Distribution.from_sympy(variable)
    except sg.InputError as error:
        return f"refused: {str(error).partition(': ')[2]}"
    points = (
        family._derivation.family.shape.domain.points[:verified_points] if verified_points else [{}]
    )
    for point in points:
        verification = family.verify({s.name: float(value) for s, value in point.items()})
        wrong = [f"{c.name} {c.parameter}".strip() for c in verification.checks if not c.passed]
        if wrong:
            return f"verify fails: {', '.join(wrong)}"
    error = density_error(variable, family)
    return "" if error < 1e-8 else f"PASSES WRONGLY: its density is off by {error:.0e}"


def main(names):
    print("| Family | Seconds | Result |\n|---|---|---|")
    passed = 0
    for name in names:
        start = time.perf_counter()
        with multiprocessing.Pool(1) as pool:
            try:
                fault = pool.apply_async(fault_of, [name]).get(LIMIT_SECONDS)
            except multiprocessing.TimeoutError:
                fault = f"HANGS: no result in {LIMIT_SECONDS} seconds"
            except Exception as error:
                fault = f"CRASHES: {error!r}"
        passed += not fault
        print(f"| {name} | {time.perf_counter() - start:.0f} | {fault or 'passes'} |", flush=True)
    print(f"\n{passed} of {len(names)} pass.")
    return 0 if passed >= 0.9 * len(names) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or FAMILIES))
