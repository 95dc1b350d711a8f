"""The module generated for a model."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symgrad.emit.kernel.experiments import POSITION, Fusion, Readout
from symgrad.emit.kernel.kernels import KernelWriter
from symgrad.emit.kernel.lowering import Lowering
from symgrad.emit.kernel.naming import data_symbols, namer_for
from symgrad.emit.kernel.run_layout import layout_of
from symgrad.families.declare.declaration import Declaration
from symgrad.families.derive.family import derive_family
from symgrad.families.lower.family_formulas import FamilyFormulas
from symgrad.families.lower.input_families import family_definitions
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.shapes import described, shape_of
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.entries import Entry
from symgrad.models.estimators import Options
from symgrad.models.nodes import FamilyCall, PythonCall
from symgrad.models.python_outputs import caller
from symgrad.models.records import STEP, ModelDeclaration, mean
from symgrad.program.definitions import Binding, Definition, Function
from symgrad.program.numpy_printer import NumpyPrinter
from symgrad.program.render import render_module
from symgrad.runtime.simulation.cautions import Caution
from symgrad.runtime.simulation.moments import CHUNK
from symgrad.sheets.sheet import Section

_MOST_EMBEDDED = 2000  # Numbers in one array of data.
_ESTIMATE_DOC: tuple[str, ...] = (
    "Estimate the outputs and their gradients.",
    "",
    "`params` maps some of the parameters to other values.",
    "For a steady state, `samples` counts the steps that are averaged.",
    "The result has the form of `symgrad estimate --json`: read its warnings.",
)


@dataclass(frozen=True)
class Program:
    """The outputs to estimate, and the gradients with their methods."""

    model: ModelDeclaration
    outputs: tuple[str, ...]
    entries: tuple[Entry, ...]
    options: Options
    cautions: tuple[Caution, ...] = ()
    joint: bool = False  # Keep the covariances of all the estimates.
    grid: bool = False  # One parameter is given as an array.
    components: tuple[str, ...] | None = None  # Those wanted, if not all of some array.
    # For second derivatives: the entries' outputs that are an output's gradient in a parameter.
    gradients: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        found: dict[str, tuple[float, float]] = {}
        for estimator in (e for entry in self.entries for e in entry.estimators):
            for symbol, (low, high, *_) in estimator.box.items():
                known = found.get(symbol.name, (low, high))
                found[symbol.name] = (max(low, known[0]), min(high, known[1]))
        return {p.name: found[p.name] for p in self.model.parameters if p.name in found}


@dataclass
class Source:
    """`functions` are the user's Python functions, which the definitions call by these names."""

    public: Function
    private: list[Definition]
    functions: dict[str, Any]
    header: dict[str, Any]

    @cached_property
    def text(self) -> str:
        """The whole module, with the routines that it needs."""
        return render_module("model.py.j2", [self.public], self.private, **self.header)


def model_source(
    program: Program,
    label: str = "Python",
    sections: Sequence[Section] = (),
    *,
    alone: bool = False,
    shared_runtime: str = "",
) -> Source:
    """A module that stands `alone` holds its constants, and its data unless they are large."""
    writer = _Writer(program, alone)
    private = list(writer.definitions())
    arguments, given, doc = ["params=None", "*", "samples", "seed"], "", _ESTIMATE_DOC
    if read := [node for node in program.model.data if node.replaceable]:
        shapes = ", ".join(f"{node.label} {described(node.array_shape)}" for node in read)
        arguments, given = [*arguments, "data=None"], ", data"
        doc = (*doc, f"`data` maps these names to arrays or data frames of these shapes: {shapes}.")
    line = f"return _simulation.estimate(params, samples, seed{given})"
    public = Function("estimate", tuple(arguments), (line,), doc)
    header = {"source": label, "name": program.model.name, "sections": sections}
    header["shared_runtime"] = shared_runtime
    return Source(public, [*writer.families, *private], writer.functions, header)


class _Writer:
    def __init__(self, program: Program, alone: bool) -> None:
        self.program, self.model, self.alone = program, program.model, alone
        self.for_numba = program.options.backend == "numba"
        self.prefixes: dict[Declaration, str] = {}
        self.families: list[Definition] = []
        self.functions: dict[str, Any] = {}
        self.called: set[type] = set()

    def callee(self, node: sp.Expr) -> str:
        if isinstance(node, PythonCall):
            name = f"_python_{node.label.replace('[', '_').strip(']')}_{node.wrt}"
            self.functions[name] = caller(type(node))
            return name
        assert isinstance(node, FamilyCall)
        family = f"_{node.declaration.name}{len(self.prefixes) + 1}_"
        prefix = self.prefixes.setdefault(node.declaration, family)
        if type(node) not in self.called:
            self.called.add(type(node))
            self.families += family_definitions(
                node.declaration, node.function, prefix, for_numba=self.for_numba
            )
        varying = [k for k, arg in enumerate(node.args[1:]) if not arg.is_number]
        if shape_of(node) or not (_is_tabulated(node) and 1 <= len(varying) <= 2):
            return prefix + node.function
        name = f"{prefix}patched{''.join(map(str, varying))}_{node.function}"
        parts = ", ".join(prefix + part for part in (node.function, "quantile", "support"))
        self.families.append(Binding(name, f"Patches({parts}, {varying})"))
        return name

    def definitions(self) -> Iterator[Definition]:
        program, names = self.program, []
        forms = {entry.model: list[str]() for entry in program.entries}
        for output in program.outputs:  # Its value comes from the first form that has it.
            form = next((form for form in forms if output in form.outputs), self.model)
            forms.setdefault(form, []).append(output)
        for number, (model, outputs) in enumerate(forms.items(), start=1):
            entries = [entry for entry in program.entries if entry.model is model]
            fusion = Fusion(model, outputs, entries, program.options)
            names.append(f"_experiment{number}")
            yield from self.experiment(str(number), fusion)
        defaults = {
            p.name: np.asarray(value).tolist() for p, value in self.model.parameters.items()
        }
        cautions = [
            *self.model.cautions,
            *program.cautions,
            *(
                c._replace(output=e.output, parameter=e.wrt.name)
                for e in program.entries
                for c in e.cautions
            ),
        ]
        listed = (f"Caution({', '.join(map(_literal, filter(None, c)))})" for c in cautions)
        yield Binding("_cautions", f"[{', '.join(listed)}]")
        yield Binding("_defaults", _literal(defaults))
        fields = f"_defaults, {_literal(program.box)}, [{', '.join(names)}], _cautions"
        if program.components is not None:
            fields += f", wanted={_literal(list(program.components))}"
        if self.model.data:
            yield Binding("_data", f"DataSlots([{', '.join(map(self.slot, self.model.data))}])")
            fields += ", data=_data"
        if program.gradients:
            fields += f", gradients={_literal(program.gradients)}"
        kind = "SecondOrderSimulation" if program.gradients else "Simulation"
        yield Binding("_simulation", f"{kind}({fields})")

    def slot(self, node: Data) -> str:
        least, greatest = (int(np.sign(end)) for end in (node.values.min(), node.values.max()))
        signs = (least, 1) if least >= 0 else (-1, greatest)
        fields = (
            f"{_literal(node.label)}, {node.array_shape}, {signs if node.replaceable else None}"
        )
        held = self.alone and (not node.replaceable or node.values.size <= _MOST_EMBEDDED)
        return f"DataSlot({fields}{f', {_literal(node.values.tolist())}' if held else ''})"

    def experiment(self, number: str, fusion: Fusion) -> Iterator[Definition]:
        writer, readings = KernelWriter(fusion.kernel, self.callee), []
        yield from writer.functions(f"_kernel{number}", fuse=self.for_numba)
        for index, readout in enumerate(fusion.readouts, start=1):
            entry = readout.entry
            fields = [readout.output, *([entry.wrt.name, entry.method] if entry else ["", ""])]
            codes = [*map(_literal, fields), _literal(readout.columns)]
            formula = "None" if readout.formula == mean(0) else f"_formula{number}_{index}"
            if formula != "None":
                yield self.formula(formula, readout)
            codes.append(formula)
            if entry:
                codes.append(_literal({"validity": entry.validity, **entry.details}))
                codes += [_literal(e.advice) for e in entry.estimators if e.advice][:1]
            readings.append(f"Reading({', '.join(codes)})")
        yield Binding(f"_readings{number}", f"[{', '.join(readings)}]")
        yield Binding(f"_checks{number}", _literal(list(writer.messages)))
        fields = [f"_kernel{number}", _literal(fusion.controls), f"_readings{number}"]
        layout, terms = layout_of(fusion, self.program.options)
        if terms:
            yield self.function(f"_step_terms{number}", [STEP], [], terms)
            layout += f", step_terms=_step_terms{number}"
        layout = f"partial({layout})" if "," in layout else layout
        fields += [_literal(fusion.fixed), f"_checks{number}", layout]
        joint = self.program.joint or any(r.formula != mean(0) for r in fusion.readouts)
        in_blocks = any(fusion.shapes) or fusion.block < CHUNK
        if in_blocks:
            fields += [f"shapes={fusion.shapes}", f"block={fusion.block}"]
        kind = self.experiment_class(in_blocks=in_blocks, whole_paths=bool(writer.whole_paths))
        yield Binding(f"_experiment{number}", f"{kind}({', '.join(fields)}, joint={joint})")

    def experiment_class(self, *, in_blocks: bool, whole_paths: bool) -> str:
        if self.program.grid:
            return "GridExperiment"
        if whole_paths:
            return "NumbaPathExperiment"
        name = "ArrayExperiment" if in_blocks else "Experiment"
        if self.program.options.sampler == "sobol":
            name = f"Sobol{name}"
        return f"Numba{name}" if self.for_numba else name

    def formula(self, name: str, readout: Readout) -> Function:
        """The reading's value, and its slope in each mean."""
        means = [mean(k) for k in range(len(readout.columns))]
        results = [readout.formula, *(slope_in(readout.formula, symbol) for symbol in means)]
        in_array = readout.entry is not None and shape_of(readout.entry.wrt)
        return self.function(name, [], [*means, POSITION] if in_array else means, results)

    def function(
        self, name: str, before: list[sp.Symbol], after: list[sp.Symbol], results: list[sp.Expr]
    ) -> Function:
        """It takes the parameters and the data between those arguments."""
        data = data_symbols(self.model)
        symbols = [*before, *self.model.parameters, *data.values(), *after]
        body = Lowering(namer_for(symbols, {}, self.callee, data))
        body.expect(results)
        routine = body.routine(name, symbols, body.listed(results))
        return NumpyPrinter(routine, body.namer.names).function()


def _is_tabulated(node: FamilyCall) -> bool:
    derivation = derive_family(node.declaration)
    kind, _, name = node.function.partition("_")
    return kind == "pathwise" and FamilyFormulas(derivation.family).tabulates(
        derivation.by_name[name]
    )


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(_literal, value))
        return f"({items})" if isinstance(value, tuple) and len(value) > 1 else f"[{items}]"
    if isinstance(value, float):
        return json.dumps(value).replace("Infinity", "np.inf")
    return "None" if value is None else json.dumps(value)
