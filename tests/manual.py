"""Run the examples on a page of the manual, in the current folder."""

import re
import shlex
from pathlib import Path

from tests.support import ROOT, run


def text_of(page):
    return (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")


def run_examples(page):
    """Gives the names that its Python defined. A block that names its file is saved as that."""
    blocks = re.findall(r"```(toml|csv|sh|python) ?(\S*)\n(.*?)```", text_of(page), re.DOTALL)
    namespace = {}
    for kind, name, block in blocks:
        if kind == "python":
            exec(block, namespace)
        elif kind == "csv":
            Path(name).write_text(block, encoding="utf-8")
        elif kind == "toml":
            name = block.partition("\n")[0].removeprefix("# ")
            Path(name).write_text(block, encoding="utf-8")
            assert run("generate", name, "-o", "unused", "--method", "fd").exit_code == 0
        for line in block.splitlines() if kind == "sh" else ():
            program, *words = shlex.split(line)
            result = run(*(ROOT / word if word.startswith("docs/") else word for word in words))
            assert (program, result.exit_code) == ("symgrad", 0), result.output
    assert blocks
    return namespace


def console_of(page):
    """The arguments of the page's one console block, and the lines that it shows as printed."""
    (block,) = re.findall(r"```console\n\$ symgrad (.*?)```", text_of(page), re.DOTALL)
    command, *shown = block.splitlines()
    return shlex.split(command), shown
