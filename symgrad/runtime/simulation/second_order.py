"""A simulation that reports second derivatives too."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from symgrad.runtime.simulation.cautions import Caution
from symgrad.runtime.simulation.experiment import Job
from symgrad.runtime.simulation.simulation import Simulation
from symgrad.runtime.simulation.summary import Summary


class SecondOrderSimulation(Simulation):
    """Some outputs are themselves `gradients`: each of an output, in a parameter."""

    def __init__(self, *fields: Any, gradients: Mapping[str, tuple[str, str]], **more: Any) -> None:
        super().__init__(*fields, **more)
        self.gradients = gradients

    def findings(
        self, jobs: Sequence[Job], totals: Sequence[Summary], confidence: float = 0.95
    ) -> tuple[dict[str, Any], list[Caution]]:
        report, cautions = super().findings(jobs, totals, confidence)
        outputs, found = report["outputs"], {}
        for name, (output, first) in self.gradients.items():
            for second, entry in outputs.pop(name, {}).get("gradient", {}).items():
                found[output, first, second], found[output, second, first] = entry, dict(entry)
        for name, output in outputs.items():
            for p, q in product(output["gradient"], repeat=2):
                if (name, p, q) in found:  # A run that looks for a faulty entry has only some.
                    output.setdefault("hessian", {}).setdefault(p, {})[q] = found[name, p, q]
        return report, cautions
