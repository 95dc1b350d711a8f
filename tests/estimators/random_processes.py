"""Random short processes, each written twice like the random models."""

import random
from dataclasses import dataclass

import numpy as np

import symgrad as sg
from tests.estimators.random_models import CONTINUOUS, Case, formula

STEPS = 3


@dataclass
class ProcessCase(Case):
    """`inputs` is the [process] table. `laws` has the draw, the update and the stopping rule."""

    dimensions = STEPS
    summed: bool = False

    def model(self):
        return sg.Model({"theta": self.theta}, process=self.inputs, outputs={"y": self.output})

    def mean(self, theta, uniforms):
        draw, update, stop = self.laws
        values = {"theta": theta, "X": 0.5 + 0 * uniforms[0]}
        going, total = np.ones(uniforms[0].shape, dtype=bool), 0.0
        for u in uniforms:
            values["X"] = np.where(going, update({**values, "A": draw(u, values)}), values["X"])
            total = total + going * self.payoff(values)
            going = going & ~stop(values)
        return np.mean(total if self.summed else self.payoff(values))


def random_process(seed):
    source = random.Random(seed)
    text, quantile = source.choice(CONTINUOUS)
    argument, at = source.choice(
        [
            ("theta", lambda v: v["theta"]),
            ("1.3", lambda _: 1.3),
            ("(theta/(1 + X^2) + 0.5)", lambda v: v["theta"] / (1 + v["X"] ** 2) + 0.5),
        ]
    )
    update = output = ""
    while not ("A" in update and "X" in update):
        update, following = formula(source, ["X", "A"], 2)
    while "X" not in output:
        output, payoff = formula(source, ["X"], source.choice([1, 2]))
    rule, stop = source.choice(
        [(None, lambda v: v["X"] != v["X"])] * 2
        + [("X > theta", lambda v: v["X"] > v["theta"]), ("X < 0.7", lambda v: v["X"] < 0.7)]
    )
    process = {"start": {"X": 0.5}, "draw": {"A": text.format(a=argument)}, "next": {"X": update}}
    process |= {"until": f"{rule} or step >= {STEPS}"} if rule else {"steps": STEPS}
    summed, laws = source.random() < 0.5, [lambda u, v: quantile(u, at(v)), following, stop]
    theta = round(source.uniform(0.6, 1.6), 4)
    return ProcessCase(
        theta, process, f"total({output})" if summed else output, laws, payoff, summed
    )
