"""Lay programs out as modules, through the templates."""

import re
import textwrap
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import jinja2

from symgrad.program.definitions import Binding, Definition, Function
from symgrad.program.inline import LOADER_IMPORTS, names_in, reachable, routine_names, runtime_for
from symgrad.program.wrapping import LINE_WIDTH, wrapped


@cache
def templates() -> jinja2.Environment:
    package = Path(__file__).parent.parent
    environment = jinja2.Environment(
        # Inside the package once installed, beside it in a checkout.
        loader=jinja2.FileSystemLoader([package / "templates", package.parent / "templates"]),
        undefined=jinja2.StrictUndefined,
        autoescape=jinja2.select_autoescape(["html.j2"]),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"code": _code, "prose": _prose}
    return environment


def _code(line: str, indent: int = 0) -> str:
    depth = indent + len(line) - len(line.lstrip())
    return "\n".join(" " * depth + piece for piece in wrapped(line.lstrip(), depth)).rstrip()


def _prose(line: str, indent: int = 0) -> str:
    """Text for a docstring or a comment, which nothing in it can end."""
    safe = "".join(c if c.isprintable() and c.isascii() else "?" for c in line)
    safe = safe.replace("\\", "/").replace('"', "'")
    # In a file's first comment, "coding=" or "coding:" would declare its encoding.
    safe = re.sub("coding(?=[:=])", "coding ", safe)
    lead = " " * (indent + len(safe) - len(safe.lstrip()))
    more = lead + ("    " if safe.startswith(" ") else "")
    return textwrap.fill(
        safe.strip(),
        LINE_WIDTH - 6,
        initial_indent=lead,
        subsequent_indent=more,
        break_on_hyphens=False,
    )


def source_of(definition: Definition) -> str:
    if isinstance(definition, Binding):
        return _code(f"{definition.name} = {definition.value}")
    return templates().get_template("function.py.j2").render(function=definition).strip()


def render_module(
    template: str,
    public: Sequence[Function],
    private: Sequence[Definition],
    keep: Sequence[str] = (),
    exported: Sequence[str] = (),
    shared_runtime: str = "",
    **context: object,
) -> str:
    """A module with the `public` functions, the `exported` bindings, and their needs.

    It carries its numerical routines, unless `shared_runtime` names a file beside it that has them.
    """
    sources = {definition.name: source_of(definition) for definition in (*public, *private)}
    uses = {name: names_in(source) for name, source in sources.items()}
    listed = sorted([*exported, *(function.name for function in public)])
    needed = reachable([*keep, *listed], uses)
    kept = list({d.name: d for d in private if d.name in needed}.values())
    ambiguous = any(a in ("l", "I", "O") for function in public for a in function.arguments)
    outside = needed - sources.keys()
    borrowed = outside & routine_names() if shared_runtime else set()
    carried = (outside - borrowed) | LOADER_IMPORTS.keys() if shared_runtime else outside
    return (
        templates()
        .get_template(template)
        .render(
            exports=_code(f"__all__ = {listed}".replace("'", '"')),
            ambiguous_names=ambiguous,
            public=[sources[function.name] for function in public],
            formulas=[sources[d.name] for d in kept if isinstance(d, Function)],
            bindings=[sources[d.name] for d in kept if isinstance(d, Binding)],
            runtime=runtime_for(carried),
            shared_runtime=shared_runtime,
            borrowed=sorted(borrowed),
            **context,
        )
    )
