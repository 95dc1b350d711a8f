"""The manual's examples run, and its links lead somewhere."""

import re
import sys
from importlib.util import find_spec

import pytest

from tests.manual import run_examples
from tests.support import ROOT

NEEDS_FRAMEWORKS = pytest.mark.skipif(
    not all(map(find_spec, ("torch", "pyro", "numpyro"))), reason="the frameworks are extras"
)
PAGES = [
    pytest.param("tutorial", marks=pytest.mark.slow),
    "specs",
    "models",
    "arrays",
    "methods",
    "applications",
    "second-order",
    "python",
    "modules",
    "reports",
    "speed",
    pytest.param("frameworks", marks=[pytest.mark.slow, NEEDS_FRAMEWORKS]),
]


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "estimators", raising=False)
    run_examples(page)


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_the_links_lead_somewhere(path):
    text = re.sub(r"\$.*?\$|```.*?```", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", text):
        assert (path.parent / target).exists(), target
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (path.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
    assert path.name == "README.md" or f"docs/{path.name}" in (ROOT / "README.md").read_text(
        encoding="utf-8"
    )
