"""The kinds of random static model. Each takes a random source and theta's value."""

import numpy as np
from scipy import special

from tests.random_models import laws
from tests.random_models.cases import Case, ProductCase
from tests.random_models.formulas import (
    Formulas,
    chosen,
    combined,
    compared,
    greatest,
    minus,
    named,
    number,
    over,
    plus,
    squashed,
    times,
)
from tests.random_models.laws import Draw, Law

THETA, FIXED = named("theta", degree=0), number(1.3)
X, V = named("X"), named("V")
USUAL = laws.CONTINUOUS * 2 + laws.TABULATED
# Those to which a size can be given as a last argument.
SIZED = [law for law in laws.CONTINUOUS if law.text[0] != "{"]


def varying_argument(theta):
    """A law's argument that depends on X."""
    return combined("({}/(1 + {}^2) + 0.5)", lambda t, x: t / (1 + x**2) + 0.5, theta, X)


def some_inputs(source, first=USUAL, theta=THETA):
    """X, and perhaps a continuous Y and a discrete N."""
    inputs = {"X": Draw(source.choice(first), source.choice([theta, theta, FIXED]))}
    for name in source.choice(["", "Y", "Y", "N", "YN"]):
        table, arguments = laws.DISCRETE if name == "N" else USUAL, [theta, FIXED]
        if source.random() < 0.2:
            table = laws.DISCRETE if name == "N" else laws.CONTINUOUS
            arguments = [varying_argument(theta), plus(number(1), compared(X, ">", theta))]
        inputs[name] = Draw(source.choice(table), source.choice(arguments))
    return inputs


def formulas_in(source, inputs, *others):
    return Formulas(source, [*map(named, inputs), X, THETA, *others])


def plain(source, theta, first=USUAL):
    inputs = some_inputs(source, first)
    output = formulas_in(source, inputs).formula(source.choice([2, 3, 3]))
    return Case(parameters={"theta": theta}, inputs=inputs, output=output)


def combined_law(source, theta):
    return plain(source, theta, laws.COMBINED)


def scaled(source, theta):
    """The output, the input X and theta each may have units from 1e-12 to 1e12."""
    exponents = [source.choice([-12, 12, source.randint(-12, 12)]) for _ in range(3)]
    unit, of_x, of_theta = (float(f"1e{exponent}") for exponent in exponents)
    of_x, of_theta = source.choice([(1, 1), (of_x, 1), (1, of_theta), (of_x, of_theta)])
    plain_x, plain_theta = (
        term if scale == 1 else over(term, number(scale))
        for term, scale in ((X, of_x), (THETA, of_theta))
    )
    inputs = some_inputs(source, theta=plain_theta)
    if of_x != 1:
        law, argument, _ = inputs["X"]
        quantile = law.pieces[0][1]
        law = laws.whole(f"{of_x}*({law.text})", lambda u, a: of_x * quantile(u, a))
        inputs = {name: d for name, d in inputs.items() if "X" not in d.argument.text}
        inputs["X"] = Draw(law, argument)
    others = [named(name) for name in inputs if name != "X"]
    formulas = Formulas(source, [*others, plain_x, plain_x, plain_theta])
    a, b = (times(number(unit), formulas.formula(depth)) for depth in (2, 1))
    size = combined("abs({})", np.abs, minus(a, b))
    jump = times(number(unit), compared(a, ">", b))
    output = source.choice([a, greatest(a, b), size, jump, chosen(a, formulas.condition(1), b)])
    return Case(parameters={"theta": theta * of_theta}, inputs=inputs, output=output, unit=unit)


def short_vector(source, theta):
    inputs = {"V": Draw(source.choice(SIZED), source.choice([THETA, FIXED]), source.randint(2, 4))}
    inputs["X"] = Draw(source.choice(USUAL), source.choice([THETA, FIXED]))
    leaves = [X, THETA, combined("{}[2]", lambda v: v[1], V, degree=1)]
    for name in source.sample(["sum", "prod", "min", "max", "mean"], 2):
        each = source.choice([V, V, minus(V, THETA), compared(V, ">", THETA), greatest(V, X)])
        each = squashed(each) if name == "prod" and each.degree else each
        reduce = getattr(np, name)
        leaves += [combined(f"{name}({{}})", lambda v, f=reduce: f(v, 0), each, degree=1)] * 2
    output = Formulas(source, leaves).formula(2)
    return Case(parameters={"theta": theta}, inputs=inputs, output=output)


def long_product(source, theta):
    """Each factor varies little, so that the product's variance is moderate at any length."""
    count, argument = source.choice([12, 30, 60]), source.choice([THETA, FIXED])
    draw = Draw(source.choice(SIZED), argument)
    fails, varies = compared(V, ">", THETA), squashed(minus(V, THETA))
    level = number(source.choice([0.3, 0.5, 1, 2]))
    factor = source.choice(
        [
            times(level, minus(number(1), times(number(round(2 / count, 3)), fails))),
            times(level, plus(number(1), times(number(round(count**-0.5, 3)), varies))),
        ]
    )
    product = f"prod({factor.text})"
    if source.random() < 0.4:  # A series system.
        draw = Draw(laws.whole("exponential(rate={a})", lambda u, a: -np.log1p(-u) / a), argument)
        factor = compared(V, ">", over(THETA, number(count)))
        product = source.choice([f"prod({factor.text})", f"(min(V) > theta/{count})"])
    inputs = {"X": Draw(source.choice(USUAL), source.choice([THETA, FIXED]))}
    formulas, parameters = formulas_in(source, inputs), {"theta": theta}
    return ProductCase(
        parameters=parameters,
        inputs=inputs,
        output=source.choice([formulas.formula(1), formulas.condition(1), compared(X, ">", THETA)]),
        unit=0.0,  # The product's mean sets the size.
        factor=Case(parameters=parameters, inputs={"V": draw}, output=factor),
        count=count,
        product=product,
    )


def rare_branch(source, theta):
    """Rare enough for a few probes to miss it. The reference gives it points of its own."""
    inputs, chance = some_inputs(source), source.choice([0.01, 0.003, 0.001])
    if source.random() < 0.5:
        pieces = (lambda a: chance * a, laws.atom(1), laws.atom(0))
        law = laws.two_pieces(f"bernoulli({chance}*{{a}})", *pieces)
        rare = compared(named("R"), ">", number(0))
    else:
        cut = round(-float(special.ndtri(chance)), 2)
        tail = special.ndtr(-cut)
        pieces = [
            (lambda a: tail, lambda u, a: -special.ndtri(tail * u)),
            (lambda a: 1 - tail, lambda u, a: special.ndtri((1 - tail) * u)),
        ]
        law, rare = Law("normal(0, 1)", pieces), compared(named("R"), ">", number(cut))
    formulas = formulas_in(source, inputs)
    inputs["R"] = Draw(law, source.choice([THETA, FIXED]))
    inside = source.choice([formulas.formula(2), formulas.condition(2)])
    if source.random() < 0.5:
        output, unit = times(rare, inside), chance
    else:
        output, unit = chosen(times(number(round(1 / chance)), inside), rare, formulas.leaf()), 1
    return Case(parameters={"theta": theta}, inputs=inputs, output=output, unit=unit)


def far(source, theta):
    """Derived where a second parameter, phi, hides a term or changes the model's shape."""
    inputs, phi = some_inputs(source), named("phi", degree=0)
    formulas, value = formulas_in(source, inputs), round(source.uniform(0.3, 1.2), 3) + 0.00005
    rest, jump = formulas.formula(1), compared(formulas.formula(1), ">", THETA)
    kind = source.randrange(5)
    if kind == 0:
        fading = combined("exp(-{}^2)", lambda p: np.exp(-(p**2)), phi)
        declared, output = source.choice([8, 30]), plus(rest, times(fading, jump))
    elif kind == 1:
        declared, output = source.choice([0, 1e-12]), plus(rest, times(phi, jump))
    elif kind == 2:
        declared, output = (
            source.choice([-40, 40]),
            times(rest, compared(X, ">", times(THETA, phi))),
        )
    elif kind == 3:
        # At a shape of 1 or less the density no longer vanishes at 0.
        weibull = laws.whole("weibull({a}, 1)", lambda u, a: (-np.log1p(-u)) ** (1 / a))
        gamma = laws.whole("gamma({a}, rate=1)", lambda u, a: special.gammaincinv(a, u))
        inputs["X"], value = Draw(source.choice([weibull, gamma]), phi), source.choice([1, 0.8])
        declared, output = 6, source.choice([jump, formulas.formula(2)])
    else:
        declared = source.choice([-25, 0, 1000])
        output = formulas_in(source, inputs, phi, phi).formula(3)
    return Case(
        parameters={"theta": theta, "phi": value},
        declared={"theta": theta * source.choice([1, 1, 0.25, 4]), "phi": declared},
        inputs=inputs,
        output=output,
    )
