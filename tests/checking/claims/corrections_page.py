"""Remake the part of docs/corrections.md that `symgrad check` prints."""

from symgrad.files.writing import write_atomically
from tests.support import EXAMPLES, ROOT, run

PAGE = ROOT / "docs" / "corrections.md"
MARK = "<!-- The rest is output of python -m tests.checking.claims.corrections_page -->\n\n"
TABLES = ("textbook", "glr")


def page_with(outputs):
    return PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK + "".join(outputs).rstrip() + "\n"


if __name__ == "__main__":
    paths = (EXAMPLES / "tables" / f"{name}.toml" for name in TABLES)
    outputs = [run("check", path, "--format", "markdown").stdout for path in paths]
    write_atomically(PAGE, page_with(outputs))
