"""A family that is declared on the command line, with no file."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from typing import Annotated, Any

import typer

from symgrad.cli.options import assignments
from symgrad.errors import InputError, located
from symgrad.families.declare.declaration import read_declaration
from symgrad.models.reading.spec import Spec

_PLACE = "the command line"
_HELP = {
    "pdf": "The density in x, as plain text or LaTeX.",
    "logpdf": "Its logarithm.",
    "cdf": "The distribution function in x.",
    "quantile": "The quantile function in u.",
    "pmf": "The probability of the integer x.",
    "law": "A law built from others.",
}


def _option(kind: Any, flag: str, metavar: str | None, text: str) -> Any:
    panel = "A family with no file"
    return Annotated[kind, typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)]


_OPTIONS = {
    **{key: _option(str | None, f"--{key}", "FORMULA", text) for key, text in _HELP.items()},
    "parameters": _option(
        list[str] | None,
        "--parameter",
        "NAME=DOMAIN",
        "real, positive, unit, count or LOW:HIGH. Repeatable.",
    ),
    "support": _option(str | None, "--support", "LOW:HIGH", "Its ends, such as 0:oo."),
    "normalize": _option(bool | None, "--normalize", None, "It is known only up to a constant."),
    "name": _option(str | None, "--name", "NAME", "What to call it. The default is custom."),
}
_SPECS = Annotated[
    list[str] | None, typer.Argument(metavar="[SPEC]...", help="Spec files or built-in families.")
]


class _TypedSpec(Spec):
    def locating(self, name: str) -> AbstractContextManager[None]:
        return located(_PLACE)


def with_typed_family(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, and passes the family on as the last of the command's `specs`."""

    @wraps(command)
    def run(specs: list[str] | None, **given: Any) -> None:
        fields = {key: value for key in _OPTIONS if (value := given.pop(key)) not in (None, [])}
        if not (specs or fields):
            raise InputError("name a spec file or a built-in family, or give a formula with --pdf.")
        command([*(specs or ()), *([_spec_of(fields)] if fields else [])], **given)

    first, *others = inspect.signature(command).parameters.values()
    listed = [first.replace(annotation=_SPECS, default=None), *others]
    listed += [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for key, option in _OPTIONS.items()
    ]
    run.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in listed}
    return run


def _spec_of(fields: dict[str, Any]) -> Spec:
    name, listed = fields.pop("name", "custom"), fields.get("parameters", [])
    if fields.keys().isdisjoint(_HELP):
        raise InputError(f"the family has no formula. Add one of --{', --'.join(_HELP)}.")
    domains = assignments(listed, "--parameter")
    if len(domains) < len(listed):
        raise InputError("--parameter names one parameter twice. Remove one.")
    fields["parameters"] = {
        key: _ends(f"--parameter {key}", domain) if ":" in domain else domain
        for key, domain in domains.items()
    }
    if "support" in fields:
        fields["support"] = _ends("--support", fields["support"])
    with located(_PLACE):
        declaration = read_declaration(name, fields)
    return _TypedSpec(declaration.name, _PLACE, {declaration.name: declaration})


def _ends(flag: str, text: str) -> list[str]:
    ends = text.split(":")
    if len(ends) != 2 or not all(map(str.strip, ends)):
        raise InputError(f"{flag}: expected LOW:HIGH, such as 0:oo, not {text!r}.")
    return ends
