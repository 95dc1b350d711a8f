import pytest

from symgrad.families import catalog
from symgrad.formula.algebra import budget
from tests.support import EXAMPLES, ROOT, run

GROUPS = {
    "families": list(catalog.entries()),
    "examples": sorted((EXAMPLES / "families").glob("*.toml")),
}


@pytest.mark.slow
@pytest.mark.parametrize("folder", GROUPS)
def test_generated_is_up_to_date_and_needs_no_budget_to_run_out(folder, monkeypatch):
    interruptions = []
    monkeypatch.setattr(budget, "_raise_in", lambda *call: interruptions.append(call))
    place = ROOT / "generated" / folder
    result = run("generate", *GROUPS[folder], "--shared-runtime", "-o", place, "--check")
    assert result.exit_code == 0, result.output[-6000:]
    assert result.output.count("up to date") == len(list(place.glob("*.py")))
    assert not interruptions
