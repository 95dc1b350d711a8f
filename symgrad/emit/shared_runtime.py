"""The file of numerical routines that the generated modules of one folder can share."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from symgrad.emit.output import BANNER, existing_text
from symgrad.errors import InputError
from symgrad.program.inline import routine_names, runtime_for
from symgrad.program.render import templates

_BORROWED = re.compile(r"^(\w+) = _runtime\.\1$", re.MULTILINE)


def runtime_file(target: str, shared: bool) -> str:
    """Empty unless `shared`. Each target has its own, so that NumPy's needs no framework."""
    return f"_symgrad_{target}.py" if shared else ""


def loads_runtime(text: str, file: str) -> bool:
    return BANNER in text and f'"{file}"' in text


def with_runtime(modules: Mapping[Path, str], file: str) -> dict[Path, str]:
    """Adds that file, if any, with all that these modules and the others in their folder reach."""
    if not file or not modules:
        return dict(modules)
    path = next(iter(modules)).with_name(file)
    if path in modules:
        raise InputError(f"{path}: that is the name of the shared runtime. Rename the module.")
    others = {
        other: text
        for other in sorted(path.parent.glob("*.py"))
        if other not in modules and other.is_file()
        if loads_runtime(text := existing_text(other) or "", file)
    }
    present = existing_text(path)
    outdated = [other.name for other, text in others.items() if not _is_served(text, present)]
    if outdated:
        raise InputError(
            f"{path}: it was edited, or written by another version of symgrad, so replacing it "
            f"could break {', '.join(outdated)}. Delete it and generate all of those again, or "
            "choose another directory with -o."
        )
    runtime = runtime_for(_borrowed_by([*modules.values(), *others.values()]))
    return {path: templates().get_template("runtime.py.j2").render(runtime=runtime), **modules}


def _borrowed_by(sources: Iterable[str]) -> set[str]:
    return {name for source in sources for name in _BORROWED.findall(source)}


def _is_served(source: str, present: str | None) -> bool:
    """Whether the routines that a module uses in the `present` file are still today's."""
    names = _borrowed_by([source])
    return present is None or (
        names <= routine_names() and all(d in present for d in runtime_for(names).definitions)
    )
