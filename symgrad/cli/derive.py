"""`symgrad derive`."""

from symgrad.cli.options import AsJson, Format, SpecNames, Style
from symgrad.cli.output import print_json
from symgrad.derive.family import derive_family
from symgrad.report.family_sheet import family_sheet
from symgrad.report.formats import format_sheets
from symgrad.spec.spec import read_spec


def derive(specs: SpecNames, style: Format = Style.text, as_json: AsJson = False) -> None:
    """Show the formulas, the route to each and its conditions."""
    sheets = []
    for spec in map(read_spec, specs):
        for name, declaration in spec.distributions.items():
            with spec.locating(name):
                sheets.append(family_sheet(derive_family(declaration)))
    if as_json or style == Style.json:
        print_json({"distributions": {sheet.name: sheet.to_dict() for sheet in sheets}})
    else:
        print(format_sheets(sheets, style), end="")
