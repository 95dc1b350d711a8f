"""A program, loaded in memory and ready to run."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from symgrad.emit.model_module import Program, model_source
from symgrad.errors import InputError, NotApplicableError, SymgradError
from symgrad.formula.algebra.exclusive import exclusive, letting_others_in
from symgrad.models.entries import Entry
from symgrad.program.loading import linked_module
from symgrad.run.workers import summaries_in_order
from symgrad.runtime.simulation.cautions import Caution
from symgrad.runtime.simulation.experiment import Job, chunk_count


@dataclass(frozen=True)
class Execution:
    """Where and how to run. None of it changes the digits. `progress` is given the share done."""

    workers: int = 1
    executor: Executor | None = None
    progress: Callable[[float], None] | None = None
    confidence: float = 0.95
    interruptible: bool = False  # Whether Ctrl-C ends the run with what it has.

    @property
    def for_part(self) -> "Execution":
        """For one run among several, whose caller shows the progress and hears Ctrl-C."""
        return replace(self, progress=None, interruptible=False)


def checked_execution(workers: Any, executor: Any, confidence: Any) -> Execution:
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
    if not (isinstance(confidence, float) and 0 < confidence < 1):
        raise InputError(f"confidence must lie between 0 and 1, as 0.95 does, not {confidence!r}.")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures executor.")
    return Execution(int(workers), executor, confidence=confidence)


@contextmanager
def own_errors() -> Iterator[None]:
    """Generated code has its own error classes, since it runs without symgrad."""
    try:
        yield
    except SymgradError:
        raise
    except ValueError as error:
        biased = type(error).__name__ == "BiasedMethodError"
        raise (NotApplicableError if biased else InputError)(str(error)) from None


class Compiled:
    @exclusive()
    def __init__(self, program: Program) -> None:
        self.program, self.source = program, model_source(program)
        self.module = linked_module(program.model.name, self.source.private)
        vars(self.module).update(self.source.functions)
        self.simulation = self.module._simulation
        for index, node in enumerate(program.model.data):
            slots = self.simulation.data.slots
            slots[index] = slots[index]._replace(values=node.values)

    def experiment_of(self, entry: Entry) -> int:
        """The number of the experiment that runs its form of the model."""
        return list(dict.fromkeys(other.model for other in self.program.entries)).index(entry.model)

    def readings_of(self, entry: Entry) -> list[Any]:
        """One for each component."""
        readings = self.simulation.experiments[self.experiment_of(entry)].readings
        return [r for r in readings if (r.output, r.parameter) == (entry.output, entry.wrt.name)]

    def totals(self, jobs: list[Job], execution: Execution) -> tuple[list[Any], float]:
        """The merged summaries, and the share of the work that they cover."""
        totals = [self.module.Summary() for _ in jobs]
        done, whole = 0, sum(map(chunk_count, jobs))
        if whole == 1 and execution.executor is None:  # As optimisers call it, many times over.
            return [self.simulation.summary(0, jobs[0], 0)], 1.0
        try:
            for index, plain in summaries_in_order(
                self, jobs, execution.workers, execution.executor
            ):
                totals[index], done = self.simulation.merged(totals[index], plain), done + 1
                if execution.progress:
                    execution.progress(done / whole)
        except KeyboardInterrupt:
            if not (execution.interruptible and done):
                raise
        return totals, done / whole

    def run(
        self, params: Mapping[str, float] | None, samples: int, seed: int, execution: Execution
    ) -> dict[str, Any]:
        return self.findings(params, samples, seed, execution)[0]

    def findings(
        self, params: Mapping[str, float] | None, samples: int, seed: int, execution: Execution
    ) -> tuple[dict[str, Any], list[Caution]]:
        """The report, and its warnings as records."""
        with own_errors(), letting_others_in():
            jobs = self.simulation.prepare(params, samples, seed)
            totals, share = self.totals(jobs, execution)
            report, cautions = self.simulation.findings(jobs, totals, execution.confidence)
        if share < 1:
            made = totals[0].moments[0].size * report["samples"] // jobs[0]["size"]
            report["warnings"].insert(0, f"interrupted after {made:,} of {samples:,} samples")
            report |= {"samples": made, "interrupted": True}
        return report, cautions
