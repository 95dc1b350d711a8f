"""`Model`: random inputs and outputs, and the gradients of the outputs' means."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from symgrad.api.distribution import Distribution
from symgrad.api.estimator import SAMPLES, Estimator, Objective, Table
from symgrad.api.frameworks.mean import Mean, shapes_of
from symgrad.api.result import Result, announced
from symgrad.api.snapshot import snapshot
from symgrad.applications.compare import compare_methods
from symgrad.applications.derivation import derivation_sheet, module_source
from symgrad.applications.estimation import SEARCH_SAMPLES, Estimation, Reference
from symgrad.applications.optimize import run_optimization
from symgrad.applications.quantile import Quantiles
from symgrad.applications.reference import best_reference
from symgrad.applications.sweep import read_grid, run_sweep
from symgrad.checking.verify.checks import Verification
from symgrad.emit.frameworks.modules import require_extra
from symgrad.emit.output import module_path, write_modules
from symgrad.emit.shared_runtime import runtime_file, with_runtime
from symgrad.errors import InputError, checked_order
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.syntax.names import declared_name
from symgrad.models.reading.data_table import with_data
from symgrad.models.reading.declared_values import with_settings
from symgrad.run.compiled import Execution, checked_execution
from symgrad.run.planning import Names, request_for, request_with_order, selected, targets
from symgrad.run.study import Study, checked_values


class Model:
    """The arguments are the tables of a spec file. `distributions` are families that laws may name.
    `data` maps names to arrays or data frames, or is one frame, whose columns are then the names.

    An output may also be a vectorized function whose arguments are named after inputs, definitions
    or parameters, or a pair of that and its derivatives: `(f, {"X": df_dX})`.

    The `choices` that methods take are `output`, `wrt`, `branches`, `step`, `max_steps`, `sampler`
    and `backend`, as on the command line. `estimate`, `estimator`, `derive` and `generate` also
    take `order`.
    """

    def __init__(
        self,
        parameters: Table = None,
        inputs: Table = None,
        outputs: Table = None,
        *,
        constants: Table = None,
        data: Any = None,
        define: Table = None,
        process: Table = None,
        glr: Table = None,
        distributions: Iterable[Distribution] | Mapping[str, Distribution] = (),
        name: str = "model",
    ) -> None:
        listed = list(
            distributions.values() if isinstance(distributions, Mapping) else distributions
        )
        if not all(isinstance(family, Distribution) for family in listed):
            raise InputError("distributions: expected a list of Distribution objects.")
        keys = distributions if isinstance(distributions, Mapping) else [d.name for d in listed]
        declared = {declared_name(k): d._declaration for k, d in zip(keys, listed, strict=True)}
        if isinstance(inputs, Mapping):
            inputs = dict(inputs)
            for key, law in inputs.items():
                # Its parameters are the model's of the same names.
                if isinstance(law, Distribution):
                    declared[law.name] = law._declaration
                    names = (symbol.name for symbol in law._declaration.symbols)
                    inputs[key] = f"{law.name}({', '.join(f'{n}={n}' for n in names)})"
        tables = {
            "parameters": parameters,
            "constants": constants,
            "inputs": inputs,
            "define": define,
        }
        tables |= {"process": process, "outputs": outputs, "glr": glr}
        given = {key: table for key, table in tables.items() if table is not None}
        self._study = Study(name, with_data(snapshot(given), Path(), snapshot(data)), declared)

    @classmethod
    def _of(cls, study: Study) -> "Model":
        model = cls.__new__(cls)
        model._study = study
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_quantiles"}

    def _at(self, params: Table, data: Any = None) -> Study:
        if not params and data is None:
            return self._study
        tables = with_data(self._study.tables, Path(), data)
        return self._study.with_tables(with_settings(tables, params or {}))

    @property
    def name(self) -> str:
        return self._study.name

    @property
    def parameters(self) -> dict[str, float]:
        return self._study.values

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self._study.model.outputs)

    def __repr__(self) -> str:
        parameters = ", ".join(map(str, self._study.model.parameters))
        return f"<Model {self.name}: {', '.join(self.outputs)} in {parameters}>"

    @exclusive()
    def estimator(
        self, method: str = "auto", *, reference: Reference = None, **choices: Any
    ) -> Estimator:
        """Raises NotApplicableError if the method would be biased.

        With a `reference`, inputs are drawn at those parameter values and reweighted. "auto", or a
        list of names, finds the values of least variance.
        """
        request = request_with_order(method, **choices)
        return Estimator(Estimation(self._study, request, reference))

    def estimate(
        self,
        params: Table = None,
        *,
        samples: int = SAMPLES,
        seed: int = 0,
        method: str = "auto",
        data: Any = None,
        reference: Reference = None,
        workers: int = 1,
        executor: Executor | None = None,
        confidence: float = 0.95,
        **choices: Any,
    ) -> Result:
        """The outputs' means and their gradients. `params` may also set constants."""
        execution = checked_execution(workers, executor, confidence)
        with exclusive():
            study = self._at(params, data)
            estimation = Estimation(study, request_with_order(method, **choices), reference)
        return announced(estimation.run({}, samples, seed, execution))

    @exclusive()
    def compare(
        self, params: Table = None, *, samples: int = 200_000, seed: int = 0, **choices: Any
    ) -> Result:
        """Every method side by side, or why it does not apply."""
        return Result(
            compare_methods(
                self._at(params), request_for("auto", **choices), samples, seed, Execution()
            )
        )

    def quantile(
        self,
        of: str,
        level: float,
        params: Table = None,
        *,
        cvar: bool = False,
        samples: int = SAMPLES,
        seed: int = 0,
        method: str = "auto",
        workers: int = 1,
        confidence: float = 0.95,
        **choices: Any,
    ) -> Result:
        """The quantile of a named quantity or a formula, with `cvar` the mean above it too."""
        request, known = request_for(method, **choices), vars(self).setdefault("_quantiles", {})
        key = (of, repr(level), cvar, repr(request))  # `auto` chooses at the level.
        execution = checked_execution(workers, None, confidence)
        with exclusive():
            if key not in known:
                known[key] = Quantiles(self._study, of, request, cvar=cvar)
            values = checked_values(params, self.parameters)
            report = known[key].run(level, values, samples, seed, execution)
        return announced(report)

    def sweep(
        self,
        over: str,
        grid: Sequence[float] | str,
        *,
        samples: int = 100_000,
        seed: int = 0,
        method: str = "auto",
        reference: Reference = None,
        workers: int = 1,
        executor: Executor | None = None,
        confidence: float = 0.95,
        **choices: Any,
    ) -> Result:
        """Outputs and gradients at each value of one parameter, from the same samples."""
        request = request_for(method, **choices)
        execution = checked_execution(workers, executor, confidence)
        with exclusive():
            values = read_grid(grid)
            report = run_sweep(
                self._study, str(over), values, request, reference, samples, seed, execution
            )
        return announced(report)

    @exclusive()
    def best_reference(
        self,
        output: str | None = None,
        over: Names = None,
        *,
        samples: int = SEARCH_SAMPLES,
        seed: int = 0,
    ) -> dict[str, Any]:
        """{"reference": the values of least variance, "convex": whether no other is a minimum}."""
        request = request_for("auto", output=output)
        names = None if over is None else selected("parameter", over, self.parameters)
        analysis = (self._study.written_out or self._study).analysis
        return best_reference(
            analysis, self._only_output(output), names, samples, seed, request.options
        )

    def optimize(
        self,
        output: str | None = None,
        bounds: Table = None,
        *,
        maximize: bool = False,
        samples: int = 4_000_000,
        seed: int = 0,
        method: str = "auto",
        workers: int = 1,
        confidence: float = 0.95,
        **choices: Any,
    ) -> Result:
        """Minimise an output's mean over the parameters in `bounds`, such as {"theta": (1, 30)}."""
        request = request_for(method, output=output, **choices)
        execution = checked_execution(workers, None, confidence)
        with exclusive():
            report = run_optimization(
                self._study, request, bounds or {}, maximize, samples, seed, execution
            )
        return announced(report)

    def objective(
        self,
        output: str | None = None,
        wrt: Names = None,
        *,
        samples: int = 100_000,
        seed: int = 0,
        method: str = "auto",
        **choices: Any,
    ) -> Callable[[Any], tuple[float, Any]]:
        """x -> (value, gradient), for `scipy.optimize.minimize(..., jac=True)`.

        x holds the parameters `wrt` in the order given. Every call uses the same seed.
        """
        name = self._only_output(output)
        asked = self.parameters if wrt is None else [wrt] if isinstance(wrt, str) else wrt
        names = [
            found for item in asked for found in selected("parameter", [item], self.parameters)
        ]
        estimator = self.estimator(method, output=name, wrt=names, **choices)
        return Objective(estimator, name, names, samples, seed)

    def to_torch(
        self,
        output: str | None = None,
        *,
        samples: int = 100_000,
        seed: int | None = 0,
        method: str = "auto",
        **choices: Any,
    ) -> Callable[..., Any]:
        """The output's mean as a function of tensors named after the parameters.

        Every call uses the same seed, or with None a new one from PyTorch's generator.
        """
        require_extra("torch")
        from symgrad.api.frameworks.for_torch import TorchMean  # An extra.

        return TorchMean(self._mean(output, samples, method, choices), seed)

    def to_jax(
        self,
        output: str | None = None,
        *,
        samples: int = 100_000,
        seed: int = 0,
        method: str = "auto",
        **choices: Any,
    ) -> Callable[..., Any]:
        """The same for JAX. A key as the first argument of a call takes the place of the seed."""
        require_extra("jax")
        from symgrad.api.frameworks.for_jax import JaxMean  # An extra.

        return JaxMean(self._mean(output, samples, method, choices), seed)

    @exclusive()
    def _mean(self, output: str | None, samples: int, method: str, choices: Any) -> Mean:
        if "wrt" in choices:
            raise InputError("wrt: leave it out. Each call derives the gradients that it needs.")
        request_for(method, **choices)  # A mistake shows now, and not at the first call.
        name = self._only_output(output)
        shapes = shapes_of(
            map(declared_name, self._study.tables.get("parameters", ())), self.parameters
        )
        return Mean(name, shapes, partial(self.estimator, method, output=name, **choices), samples)

    def _only_output(self, output: str | None) -> str:
        found = targets(self._study.model, request_for("auto", output=output))[0]
        if len(found) != 1:
            raise InputError(f"choose one output: {', '.join(found)}.")
        return found[0]

    @exclusive()
    def derive(self, **choices: Any) -> dict[str, Any]:
        """Each estimator's formulas as text, as in `symgrad derive --json`."""
        return derivation_sheet(self._study, request_with_order("auto", **choices)).to_dict()

    @exclusive()
    def generate(
        self,
        directory: str | Path,
        method: str = "auto",
        *,
        shared_runtime: bool = False,
        **choices: Any,
    ) -> Path:
        """Write the standalone module, and return its path.

        With `shared_runtime`, the folder's modules keep their numerical routines in one file.
        """
        path = module_path(directory, self.name)
        label = Path(self._study.source).name or "Python"
        shared = runtime_file("numpy", shared_runtime)
        source = module_source(self._study, request_with_order(method, **choices), label, shared)
        write_modules(with_runtime({path: source}, shared))
        return path

    @exclusive()
    def verify(
        self,
        params: Table = None,
        *,
        samples: int | None = None,
        seed: int = 0,
        order: int = 1,
        wrt: Names = None,
    ) -> Verification:
        """Check each estimator against differences of a plain simulation."""
        from symgrad.checking.verify.model import verify_model  # It is slow to import.

        return verify_model(self._at(params), samples, seed, checked_order(order), wrt)
