"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import sys
from importlib.util import find_spec

import pytest

from tests.support import ROOT, run

NEEDS_FRAMEWORKS = pytest.mark.skipif(
    not all(map(find_spec, ("torch", "pyro", "numpyro"))), reason="the frameworks are extras"
)
PAGES = [
    "tutorial",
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
    """A TOML block that starts with its file's name is saved for the blocks that follow."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "estimators", raising=False)
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    namespace, blocks = {}, re.findall(r"```(toml|sh|python)\n(.*?)```", text, re.DOTALL)
    for kind, block in blocks:
        if kind == "python":
            exec(block, namespace)
        elif kind == "toml":
            name = block.partition("\n")[0].removeprefix("# ")
            (tmp_path / name).write_text(block, encoding="utf-8")
            assert run("generate", name, "-o", "unused", "--method", "fd").exit_code == 0
        for line in block.splitlines() if kind == "sh" else ():
            program, *words = shlex.split(line)
            result = run(*(ROOT / word if word.startswith("docs/") else word for word in words))
            assert (program, result.exit_code) == ("symgrad", 0), result.output
    assert blocks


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
