"""`symgrad generate`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from symgrad.applications.derivation import module_source
from symgrad.cli import running as run
from symgrad.cli.options import (
    AsJson,
    Framework,
    Order,
    Settings,
    Target,
    Wrt,
    assignments,
    require_families_only,
)
from symgrad.cli.output import print_json, working_on
from symgrad.cli.typed_family import with_typed_family
from symgrad.emit.frameworks.modules import source_for
from symgrad.emit.output import difference, existing_text, module_path, write_modules
from symgrad.emit.shared_runtime import loads_runtime, runtime_file, with_runtime
from symgrad.errors import InputError
from symgrad.families.derive.family import derive_family
from symgrad.models.estimators import Options
from symgrad.models.reading.spec import Spec, read_spec
from symgrad.run.planning import Request, request_with_order
from symgrad.run.study import study_of


@with_typed_family
def generate(
    specs: list[str | Spec],
    directory: Annotated[
        Path, typer.Option("--out", "--output", "-o", metavar="DIR", help="Where to write.")
    ] = Path(),
    check: Annotated[
        bool, typer.Option("--check", help="Only compare, and exit with 1 if a file differs.")
    ] = False,
    shared_runtime: Annotated[
        bool,
        typer.Option(
            "--shared-runtime", help="Write the numerical routines once, beside the modules."
        ),
    ] = False,
    target: Target = Framework.numpy,
    method: run.Method = "auto",
    wrt: Wrt = None,
    settings: Settings = None,
    order: Order = 1,
    sampler: run.Sampler = "random",
    backend: run.Backend = "numpy",
    branches: run.Branches = None,
    max_steps: run.MaxSteps = Options.max_steps,
    as_json: AsJson = False,
) -> None:
    """Write standalone modules. The options from --method on concern models."""
    request = request_with_order(
        method,
        order=order,
        wrt=wrt,
        sampler=sampler,
        backend=backend,
        branches=branches,
        max_steps=max_steps,
    )
    modules: dict[Path, str] = {}
    shared = runtime_file(target.value, shared_runtime)

    def add(name: str, source: str) -> None:
        if modules.setdefault(module_path(directory, name, target), source) != source:
            raise InputError(f"two different modules would be called {name}.py. Rename one.")

    for spec in map(read_spec, specs):
        require_families_only(spec.model is not None, spec.source, target)
        for name, declaration in spec.distributions.items():
            with spec.locating(name), working_on(f"Generating {name}"):
                derivation = derive_family(declaration)
                add(
                    name,
                    source_for(derivation, target.value, spec.label, order, shared_runtime=shared),
                )
        if spec.model is not None or settings:
            study = study_of(spec, assignments(settings))
            with working_on(f"Generating {study.name}"):
                source = module_source(study, request, spec.label, shared)
            with study.locating():
                add(study.name, source)
    modules = with_runtime(modules, shared)
    stale = {path: diff for path, source in modules.items() if (diff := difference(path, source))}
    if not check:
        write_modules(modules)
        for path in (path for path in modules if path.stem in sys.stdlib_module_names):
            print(
                (
                    f"warning: {path} hides Python's own {path.stem} if its folder is on the "
                    "import path"
                ),
                file=sys.stderr,
            )
    changed = "differs" if check else "written"
    states = {path: changed if path in stale else "up to date" for path in modules}
    if as_json:
        print_json({"files": [{"path": str(path), "status": s} for path, s in states.items()]})
    else:
        for path, state in states.items():
            print(f"{path}: {state}")
        if check and stale:
            files = [spec for spec in specs if isinstance(spec, str)]
            command = shlex.join(["symgrad", "generate", *files, "-o", str(directory)])
            runtime = runtime_file(target.value, shared=True)
            sharing = [p for p in stale if loads_runtime(existing_text(p) or "", runtime)]
            if sharing and not shared_runtime:  # Their long differences would hide the cause.
                stale |= {p: f"{p} was written with --shared-runtime.\n" for p in sharing}
            command += " --shared-runtime" if shared_runtime or sharing else ""
            if request != Request() or settings or target != Framework.numpy or files != specs:
                command += ", with the same options"
            print("".join(stale.values()) + f"To bring them up to date, run: {command}")
    if check and stale:
        raise typer.Exit(1)
