"""A random model as the product reads it, and as the reference simulates it."""

import json
from dataclasses import dataclass, field

import numpy as np

import symgrad as sg
from tests.random_models.formulas import Term


@dataclass(kw_only=True)
class Case:
    """The gradient is taken in theta, at `parameters`.

    The estimator is derived at `declared`, if that is given. `unit` is the output's nominal size.
    """

    parameters: dict
    inputs: dict
    output: Term
    declared: dict = field(default_factory=dict)
    unit: float = 1.0
    kind: str = ""
    steps, wrt, effort = 1, "theta", 1

    @property
    def run_at(self):
        return self.parameters

    @property
    def dimensions(self):
        return sum(draw.size or 1 for draw in self.inputs.values())

    def tables(self):
        return {
            "parameters": self.parameters | self.declared,
            "inputs": {name: draw.text for name, draw in self.inputs.items()},
            "outputs": {"y": self.output.text},
        }

    def model(self):
        return sg.Model(**{name: table for name, table in self.tables().items() if table})

    def spec(self):
        """As a file that the command line reads."""
        lines = [f"# {self.kind}" + (f", run at {self.parameters}" if self.declared else "")]
        for name, table in self.tables().items():
            lines += [f"[{name}]"] if table else []
            lines += [f"{key} = {_toml(value)}" for key, value in table.items()]
        return "\n".join(lines)

    def drawn_inputs(self, theta, uniforms, precision):
        """The values, and their probabilities. A law in pieces gets an axis, to be summed over."""
        values = self.parameters | {"theta": theta, "precision": precision}
        weights, used = np.ones(uniforms.shape[1]), 0
        for name, draw in self.inputs.items():
            levels = uniforms[used : used + draw.size] if draw.size else uniforms[used]
            used += draw.size or 1
            masses, places = zip(*draw.pieces(levels, values), strict=True)
            if len(places) == 1:
                values[name] = places[0]
            else:
                values[name] = _stacked(places, weights.ndim)
                weights = weights * _stacked(masses, weights.ndim)
        return values, weights

    def simulate(self, theta, uniforms, density, precision=float):
        """The outputs and their probabilities. `density` weights the points, and sums to 1."""
        values, weights = self.drawn_inputs(theta, uniforms, precision)
        return self.output.evaluate(values), weights * density


@dataclass(kw_only=True)
class ProductCase(Case):
    """The output times a product over a vector V, whose mean is a power of one `factor`'s."""

    factor: Case
    count: int
    product: str

    @property
    def dimensions(self):
        return super().dimensions + 1

    def tables(self):
        tables = super().tables()
        tables["inputs"]["V"] = self.factor.inputs["V"]._replace(size=self.count).text
        return tables | {"outputs": {"y": f"{self.output.text}*{self.product}"}}

    def simulate(self, theta, uniforms, density, precision=float):
        outputs, weights = super().simulate(theta, uniforms, density, precision)
        factors, shares = self.factor.simulate(theta, uniforms[-1:], density, precision)
        return outputs * np.sum(factors * shares) ** self.count, weights


def _stacked(arrays, dimensions):
    arrays = np.broadcast_arrays(*arrays, np.empty((1,) * dimensions))[:-1]
    return np.stack(arrays)


def _toml(value):
    if not isinstance(value, dict):
        return json.dumps(value)
    return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
