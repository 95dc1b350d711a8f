"""A simulation that reports second derivatives too."""

from collections.abc import Mapping, Sequence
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
            names = list(output["gradient"])
            output["hessian"] = {p: {q: found[name, p, q] for q in names} for p in names}
        return report, cautions
