"""Random models with arrays, and with barriers. The gradient is judged in one component."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from tests.random_models.array_formulas import Formula, Grammar, applied, named
from tests.random_models.cases import Case


def _correlated(u, v):
    size = len(u)
    cov = v["r"] / 3 + (1 - v["r"] / 3) * np.eye(size)
    return v["mu"] + np.linalg.cholesky(cov) @ special.ndtri(u)


def _scaled_by_mu(u, v):
    cov = np.diag(v["mu"][:, 0] ** 2) + 0.4
    return np.linalg.cholesky(cov) @ special.ndtri(u)


def _mixed(u, v):
    return np.where(u < 0.3, v["mu"] + special.ndtri(u / 0.3), -np.log1p(-np.abs(u - 0.3) / 0.7))


def _truncated(u, v):
    least = special.ndtr(0.5 - v["mu"])
    return v["mu"] + special.ndtri(least + u * (1 - least))


# Each law as text, with {n} for the size, and as a function of uniform levels and the values.
LAWS = {
    "normal(mu, r)": lambda u, v: v["mu"] + v["r"] * special.ndtri(u),
    "normal(0.5, mu)": lambda u, v: 0.5 + v["mu"] * special.ndtri(u),
    "normal(r, 1, size={n})": lambda u, v: v["r"] + special.ndtri(u),
    "lognormal(mu - 1, 0.4)": lambda u, v: np.exp(v["mu"] - 1 + 0.4 * special.ndtri(u)),
    "exponential(rate=mu)": lambda u, v: -np.log1p(-u) / v["mu"],
    "uniform(mu - 1, 2*r)": lambda u, v: v["mu"] - 1 + u * (2 * v["r"] - v["mu"] + 1),
    "c - weibull(mu + 1, r)": lambda u, v: v["c"] - v["r"] * (-np.log(u)) ** (1 / (v["mu"] + 1)),
    "logistic(mu, 0.5)": lambda u, v: v["mu"] + 0.5 * special.logit(u),
    "bernoulli(mu/2)": lambda u, v: 1.0 * (u < v["mu"] / 2),
    "poisson(mu*r)": lambda u, v: sum(
        1.0 * (u > stats.poisson.cdf(k, v["mu"] * v["r"])) for k in range(16)
    ),
    "mixture([0.3, 0.7], [normal(mu, 1), exponential(rate=1)])": _mixed,
    "truncated(normal(mu, 1), low=0.5)": _truncated,
    "multivariate_normal(mu, r/3 + (1 - r/3)*eye({n}))": _correlated,
    "multivariate_normal(zeros({n}), diag(mu^2) + 0.4)": _scaled_by_mu,
}
LATER_LAWS = {
    "normal(X/2, 1)": lambda u, v: v["X"] / 2 + special.ndtri(u),
    "bernoulli(sigmoid(X))": lambda u, v: 1.0 * (u < special.expit(v["X"])),
    "normal(mean(X), mu)": lambda u, v: v["X"].mean(axis=0) + v["mu"] * special.ndtri(u),
    "uniform(0, 2, size={n})": lambda u, v: 2 * u,
}


@dataclass(kw_only=True)
class ArrayCase(Case):
    """Theta is the value of the parameter or component `wrt`. `run` gives the outputs."""

    model_tables: dict
    run: object
    wrt: str = ""
    noises: int = 0
    steps: int = 1
    inputs: dict = None
    output: Formula = None
    effort = 4  # In many dimensions, even points gain little.

    @property
    def dimensions(self):
        return self.noises

    @property
    def run_at(self):
        return None

    def parameters_at(self, theta):
        found = {name: np.array(value) for name, value in self.model_tables["parameters"].items()}
        name, _, position = self.wrt.partition("_")
        found[name].flat[int(position or 1) - 1] = theta
        return found

    def tables(self):
        parameters = self.parameters_at(self.parameters["theta"])
        return self.model_tables | {"parameters": {k: v.tolist() for k, v in parameters.items()}}

    def simulate(self, theta, uniforms, density, precision=float):
        known = self.parameters_at(theta) | self.model_tables.get("constants", {})
        return self.run(_values(known), uniforms, precision) + 0 * density, density


def _values(known):
    return {k: np.array(v, float)[..., None] if np.ndim(v) else float(v) for k, v in known.items()}


def _rounded(values, precision):
    return {name: np.asarray(value).astype(precision) for name, value in values.items()}


def _declared(source, size):
    def numbers(low, high):
        return [round(source.uniform(low, high), 3) for _ in range(size)]

    return {
        "parameters": {"mu": numbers(0.6, 1.6), "r": round(source.uniform(0.7, 1.4), 3)},
        "constants": {
            "c": numbers(0.5, 1.5),
            "A": [numbers(-0.3, 0.6) for _ in range(size)],
            "order": [source.randint(1, size) for _ in range(size)],
        },
    }


def _sample(tables, dimensions):
    values = _values(tables["parameters"] | tables["constants"])
    return values, np.random.default_rng(0).uniform(0.001, 0.999, (dimensions, 200))


def _wrt(source, size):
    return "r" if source.random() < 0.2 else f"mu_{source.randint(1, size)}"


def static_arrays(source, theta):
    def output_of(grammar):
        return grammar.scalar(source.choice([1, 2, 2, 3]))

    return _static(source, theta, source.choice([5, 5, 6, 7, 9]), output_of)


def long_sum(source, theta):
    """A threshold on many terms of both signs, whose rounding far exceeds that of any one."""

    def output_of(grammar):
        terms = grammar.vector(source.choice([0, 0, 1]))
        gap = applied(
            "((c - 1) @ {} - {})",
            lambda x, r, c: ((c - 1) * x).sum(axis=0) - r,
            *(terms, named("r"), named("c")),
        )
        # A threshold on counts alone would make the mean a staircase.
        values = terms.evaluate(grammar.sample)
        return grammar.compared(gap) if np.unique(values).size > values.size / 4 else gap

    return replace(_static(source, theta, source.choice([24, 40]), output_of), wrt="r")


def _static(source, theta, size, output_of):
    tables = _declared(source, size)
    laws = {"X": source.choice(list(LAWS.items()))}
    if source.random() < 0.3:
        laws["Y"] = source.choice(list(LATER_LAWS.items()))

    def drawn(values, u):
        values = values | {"W": special.ndtri(u[-1]), "K": 1.0 + (u[-2] < 0.4) + 2 * (u[-3] < 0.5)}
        for k, (name, (_, quantile)) in enumerate(laws.items()):
            values[name] = quantile(u[k * size : (k + 1) * size], values)
        return values

    noises = size * len(laws) + 3
    random = [named(name) for name in laws]
    fixed, scalars = [named("mu"), named("mu"), named("c")], [named("r"), named("W")]
    grammar = Grammar(source, drawn(*_sample(tables, noises)), random, fixed, scalars)
    output = output_of(grammar)
    inputs = {name: text.format(n=size) for name, (text, _) in laws.items()}
    inputs |= {"W": "normal(0, 1)", "B": "bernoulli(0.4)", "C": "bernoulli(0.5)"}
    tables |= {"inputs": inputs, "define": {"K": "1 + B + 2*C"}, "outputs": {"y": output.text}}
    return ArrayCase(
        parameters={"theta": theta},
        model_tables=tables,
        run=lambda values, u, precision: output.evaluate(_rounded(drawn(values, u), precision)),
        wrt=_wrt(source, size),
        noises=noises,
    )


def process_with_arrays(source, theta):
    """A vector state, a total that may take mu by step, and a fixed or a random horizon."""
    size, steps = 5, source.choice([2, 3, 4])
    tables = _declared(source, size)
    text, quantile = source.choice(list(LAWS.items()))
    values, u = _sample(tables, size)
    sample = values | {"X": quantile(u, values), "S": values["mu"] * u[::-1], "rate": 1.0}
    fixed, scalars = [named("mu"), named("c")], [named("r"), named("rate")]
    moved = Formula("(S/2 + X)", lambda v: v["S"] / 2 + v["X"])
    grammar = Grammar(source, sample, [moved], fixed, scalars)
    following, cost = grammar.vector(source.choice([0, 1, 1, 2])), grammar.scalar(1)
    on_state = Grammar(source, sample | {"S": following.evaluate(sample)}, [named("S")], fixed, [])
    output = applied("({} + T)", lambda x: x, on_state.scalar(1))
    stop = on_state.compared(on_state.reduced(0)) if source.random() < 0.3 else None
    process = {
        "start": {"S": "mu/2", "T": "0"},
        "draw": {"X": text.format(n=size)},
        "next": {"S": following.text, "T": f"T + rate*{cost.text}"},
    }
    process |= {"until": f"{stop.text} or step >= {steps}"} if stop else {"steps": steps}
    tables |= {"define": {"rate": "mu[step]"}, "process": process, "outputs": {"y": output.text}}

    def run(values, u, precision):
        state, total, going = values["mu"] / 2 + 0 * u[0], 0.0, True
        for step in range(steps):
            now = values | {"S": state, "rate": values["mu"][step]}
            now = _rounded(now | {"X": quantile(u[step * size :][:size], values)}, precision)
            state = np.where(going, following.evaluate(now), state)
            total = total + going * now["rate"] * cost.evaluate(now)
            going = going & (stop.evaluate(values | {"S": state}) == 0) if stop else going
        return output.evaluate(_rounded(values | {"S": state}, precision)) + total

    return ArrayCase(
        parameters={"theta": theta},
        model_tables=tables,
        run=run,
        wrt=_wrt(source, size),
        noises=size * steps,
        steps=steps,
    )


_NOISES = {
    "normal(0, 1)": special.ndtri,
    "logistic(0, 0.6)": lambda u: 0.6 * special.logit(u),
    "uniform(-1.5, 1.5)": lambda u: 3 * u - 1.5,
    "1 - exponential(rate=1)": lambda u: 1 + np.log(u),
}
_MOVES = {
    "S*exp(vol*Z/4)": lambda s, vol, z: s * np.exp(vol * z / 4),
    "S - vol*Z/4": lambda s, vol, z: s - vol * z / 4,
    "0.2 + 0.8*S + Z*vol/(4 + S^2)": lambda s, vol, z: 0.2 + 0.8 * s + z * vol / (4 + s**2),
}
_PAYOFFS = {
    "max(S - 0.9, 0)": lambda s: np.maximum(s - 0.9, 0),
    "(S > 1.05)": lambda s: 1.0 * (s > 1.05),
    "cos(S)": np.cos,
    "0.3": lambda s: 0.3,
    "0": lambda s: 0,
}


def barrier(source, theta):
    """Down, up or both, kept by a flag, by a running extreme or by stopping."""
    steps, pick = 5, source.choice
    (noise, quantile), (move, moved) = pick(list(_NOISES.items())), pick(list(_MOVES.items()))
    (alive, if_alive), (dead, if_dead) = source.sample(list(_PAYOFFS.items()), 2)
    sides, way = pick(["down", "down", "up", "both"]), pick(["flag", "hit", "extreme", "until"])
    way = "flag" if sides == "both" and way == "extreme" else way
    tests = {"down": "{0} > 0.6*r", "up": "{0} < 0.4 + 1.1*r", "both": "0.6*r < {0} < 0.4 + 1.1*r"}
    inside, extreme = tests[sides].format, "min" if sides == "down" else "max"
    start, update, lives = {
        "flag": ("1", f"F*({inside('moved')})", "F"),
        "hit": ("0", f"max(F, not {inside('moved')})", "(1 - F)"),
        "extreme": ("s", f"{extreme}(F, moved)", f"({inside('F')})"),
        "until": ("0", "F", f"({inside('S')})"),
    }[way]
    process = {"start": {"S": "s", "F": start}, "draw": {"Z": noise}}
    process["next"] = {"S": "moved", "F": update}
    stops = way == "until"
    process |= {"until": f"not {lives} or step >= {steps}"} if stops else {"steps": steps}
    by_step = source.random() < 0.5
    vols = [round(source.uniform(0.6, 1.4), 3) for _ in range(steps)]
    tables = {
        "parameters": {"s": 1.02, "r": 0.97, "mu": vols if by_step else vols[0]},
        "define": {"vol": "mu[step]" if by_step else "mu", "moved": move},
        "process": process,
        "outputs": {"y": f"{lives}*{alive} + (1 - {lives})*{dead}"},
    }

    def run(v, u, precision):
        def is_inside(s):
            return ((s > 0.6 * v["r"]) | (sides == "up")) & (
                (s < 0.4 + 1.1 * v["r"]) | (sides == "down")
            )

        state = v["s"] + 0 * u[0]
        going = is_inside(state) | (way != "extreme")
        for step in range(steps):
            after = moved(state, v["mu"][step] if by_step else v["mu"], quantile(u[step]))
            state = np.where(going | (not stops), after, state).astype(precision)
            going = going & is_inside(state)
        return np.where(going, if_alive(state), if_dead(state))

    wrt = pick(["s", "r", f"mu_{source.randint(1, steps)}" if by_step else "mu"])
    return ArrayCase(
        parameters={"theta": theta},
        model_tables=tables,
        run=run,
        wrt=wrt,
        noises=steps,
        steps=steps,
    )
