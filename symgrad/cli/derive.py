"""`symgrad derive`."""

from symgrad.cli.options import AsJson, Format, SpecNames, Style
from symgrad.cli.output import print_json
from symgrad.derive.family import derive_family
from symgrad.report.family_sheet import family_sheet
from symgrad.report.family_table import family_grids
from symgrad.report.formats import format_sheets, render
from symgrad.spec.spec import read_spec


def derive(specs: SpecNames, style: Format = Style.text, as_json: AsJson = False) -> None:
    """Show the formulas, the route to each and its conditions.

    In Markdown or LaTeX, several families share one set of tables.
    """
    derivations, sheets = [], []
    for spec in map(read_spec, specs):
        for name, declaration in spec.distributions.items():
            with spec.locating(name):
                derivations.append(derive_family(declaration))
                sheets.append(family_sheet(derivations[-1]))
    if as_json or style == Style.json:
        print_json({"distributions": {sheet.name: sheet.to_dict() for sheet in sheets}})
    elif style != Style.text and len(derivations) > 1:
        print(render("grids", style, grids=family_grids(derivations)), end="")
    else:
        print(format_sheets(sheets, style), end="")
