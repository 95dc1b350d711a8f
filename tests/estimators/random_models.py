"""Random small models, each written twice: as a spec, and as NumPy and scipy.stats for a reference.

The reference integrates over the inputs' uniforms by Sobol's points, and takes central differences.
"""

import random
from dataclasses import dataclass

import numpy as np
from scipy import stats

import symgrad as sg

METHODS = ("ipa", "score", "mvd", "glr", "spa", "ipa+score", "auto")
Z_LIMIT = 5

# The text of a law in a, and its quantile function.
CONTINUOUS = [
    ("normal({a}, 1)", lambda u, a: a + stats.norm.ppf(u)),
    ("normal(0.5, {a})", lambda u, a: 0.5 + a * stats.norm.ppf(u)),
    ("exponential(rate={a})", lambda u, a: -np.log1p(-u) / a),
    ("uniform(0, {a})", lambda u, a: a * u),
    ("uniform({a} - 1, 2*{a} + 1)", lambda u, a: a - 1 + (a + 2) * u),
    ("weibull({a} + 1, 1.5)", lambda u, a: 1.5 * (-np.log1p(-u)) ** (1 / (a + 1))),
    ("pareto(9, {a})", lambda u, a: a * (1 - u) ** (-1 / 9)),
    ("lognormal({a}/3, 0.4)", lambda u, a: np.exp(a / 3 + 0.4 * stats.norm.ppf(u))),
    ("{a} - exponential(scale=0.7)", lambda u, a: a + 0.7 * np.log1p(-u)),
]
TABULATED = [
    ("gamma({a} + 1, rate=2)", lambda u, a: stats.gamma.ppf(u, a + 1) / 2),
    ("beta(2, {a} + 1)", lambda u, a: stats.beta.ppf(u, 2, a + 1)),
]
DISCRETE = [
    ("bernoulli({a}/({a} + 1))", lambda k, a: stats.bernoulli.pmf(k, a / (a + 1)), 2),
    ("poisson({a}/2)", lambda k, a: stats.poisson.pmf(k, a / 2), 10),
]
UNARY = [
    ("abs({})", np.abs),
    ("({})^2/2", lambda a: a**2 / 2),
    ("floor({})", np.floor),
    ("exp(-abs({}))", lambda a: np.exp(-np.abs(a))),
    ("sin(2*({}))", lambda a: np.sin(2 * a)),
    ("sqrt(1 + ({})^2)", lambda a: np.sqrt(1 + a**2)),
    ("sign({})", np.sign),
]
BINARY = [
    ("({} + {})", np.add),
    ("({} - {})", np.subtract),
    ("({} * {})", np.multiply),
    ("min({}, {})", np.minimum),
    ("max({}, {})", np.maximum),
    ("({} < {})", lambda a, b: 1.0 * (a < b)),
    ("({} >= {})", lambda a, b: 1.0 * (a >= b)),
    ("({0} == max({0}, {1}))", lambda a, b: 1.0 * (a >= b)),
]


def formula(source, names, depth):
    """Text, and a function of the mapping of values."""
    if depth == 0 or source.random() < 0.15:
        name = source.choice([*names, *names, "theta", None])
        number = round(source.uniform(0.2, 1.8), 3) * (source.random() < 0.75)
        return (name, lambda v: v[name]) if name else (str(number), lambda _: number)
    kind = source.random()
    count = 1 if kind < 0.25 else 2 if kind < 0.92 else 4
    texts, parts = zip(
        *(formula(source, names, depth - 1 - count // 4 * (depth > 1)) for _ in range(count)),
        strict=True,
    )
    text, function = source.choice(UNARY if count == 1 else BINARY)
    if count == 4:
        text, function = "({2} if {0} > {1} else {3})", lambda a, b, c, d: np.where(a > b, c, d)
    return text.format(*texts), lambda v: function(*(part(v) for part in parts))


@dataclass
class Case:
    theta: float
    inputs: dict
    output: str
    laws: list
    payoff: object
    dimensions = 2

    def model(self):
        return sg.Model({"theta": self.theta}, self.inputs, {"y": self.output})

    def mean(self, theta, uniforms):
        def integrate(values, weight, remaining):
            if not remaining:
                return weight * np.mean(self.payoff(values))
            (name, law, argument), *rest = remaining
            a = argument(values)
            if len(law) == 2:
                return integrate(
                    {**values, name: law[1](uniforms["XY".index(name)], a)}, weight, rest
                )
            return sum(
                integrate({**values, name: k}, weight * law[1](k, a), rest) for k in range(law[2])
            )

        return integrate({"theta": theta}, 1.0, self.laws)

    def reference(self, power=14, repeats=6, step=0.01):
        """The gradient and a bound on its error, from the spread and from halving the step."""
        found = []
        for repeat in range(repeats):
            uniforms = stats.qmc.Sobol(self.dimensions, bits=50, rng=repeat).random_base2(power).T
            means = {k: self.mean(self.theta + step * k, uniforms) for k in (-2, -1, 1, 2)}
            found.append([(means[k] - means[-k]) / (2 * step * k) for k in (1, 2)])
        near, far = np.array(found).T
        return near.mean(), near.std(ddof=1) / np.sqrt(repeats), abs((near - far).mean())


def random_case(seed):
    source, inputs, laws = random.Random(seed), {}, []
    for name in ["X", *source.choice([["Y"], ["Y"], ["N"], ["Y", "N"], []])]:
        options = [("theta", lambda v: v["theta"])] * 2 + [("1.3", lambda _: 1.3)]
        table = DISCRETE if name == "N" else CONTINUOUS + TABULATED
        if name == "Y" and source.random() < 0.25:
            table = CONTINUOUS
            options = [
                ("(theta/(1 + X^2) + 0.5)", lambda v: v["theta"] / (1 + v["X"] ** 2) + 0.5),
                ("(1 + (X > theta))", lambda v: 1 + (v["X"] > v["theta"])),
            ]
        law, (text, argument) = source.choice(table), source.choice(options)
        inputs[name] = law[0].format(a=text)
        laws.append((name, law, argument))
    while True:
        output, payoff = formula(source, list(inputs), source.choice([2, 3, 3]))
        if "X" in output and "theta" in output + str(inputs):
            return Case(round(source.uniform(0.6, 1.6), 4), inputs, output, laws, payoff)


def judge(case, seed, samples=40_000):
    """For each method: answered, warned (off, but it said so), refused or wrong."""
    model = case.model()
    verdicts, reference = {}, case.reference()
    for method in METHODS:
        try:
            result = model.estimate(samples=samples, seed=seed, method=method)
        except sg.NotApplicableError as error:
            verdicts[method] = ("refused", str(error))
            continue
        entry = result["outputs"]["y"]["gradient"]["theta"]
        if not _agrees(entry, *reference):
            reference = case.reference(power=18, repeats=12)
            for step in (1e-3, 1e-4):
                if reference[2] > 20 * reference[1]:  # The differences span a kink or a jump.
                    reference = case.reference(power=18, repeats=12, step=step)
        verdict = (
            "answered" if _agrees(entry, *reference) else "warned" if result.warnings else "wrong"
        )
        verdicts[method] = (verdict, f"{entry} against {reference}; {result.warnings}")
    return verdicts


def _agrees(entry, value, stderr, truncation):
    limit = Z_LIMIT * np.hypot(entry["stderr"], stderr) + truncation + 1e-6 * (1 + abs(value))
    return abs(entry["value"] - value) <= limit
