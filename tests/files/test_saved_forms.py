"""A spec as people save or type it reads as the clean one does, or the message names the cause."""

import codecs
import re

import pytest

from symgrad import InputError
from symgrad.checking.claims.reading.table import read_table
from symgrad.files.toml_files import read_toml
from symgrad.models.reading.spec import read_spec
from symgrad.run.study import study_of
from tests.support import run, write

CLEAN = {
    "family": """# Lebensdauer für Teile
[distributions.life]
parameters = { theta = "positive" }
support = ["0", "oo"]
pdf = "2*theta*exp(-2*theta*x)"
""",
    "model": """# Größe
[parameters]
theta = 1.5
[constants]
w = [0.5, 1.5]
k = -0.25
[inputs]
X = "normal(theta, 0.5)"
[outputs]
y = "max(X, 0.5) - 2*theta + k + sum(w)"
""",
    "process": """# File d'attente à un serveur
[parameters]
theta = 0.7
[process]
start = { X = "0" }
draw = { S = "exponential(scale=2*theta)" }
next = { X = "max(0, X - 1) + S" }
steps = 20
[outputs]
y = "average(X)"
""",
    "table": """title = "Dérivées"
[symbols]
theta = "positive"
[[claims]]
label = "Example 1"
distribution = "exponential(rate=2*theta)"
wrt = "theta"
pathwise = "-x/theta"
""",
}
KEYS = (
    r"\b(distributions?|parameters|support|pdf|constants|inputs|outputs|process|start|draw|next"
    r"|steps|title|symbols|claims|label|wrt|pathwise)\b"
)
SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "two marks": lambda text: codecs.BOM_UTF8 + text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big end": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "UTF-16, no mark": lambda text: text.encode("utf-16-le"),
    "UTF-32, no mark": lambda text: text.encode("utf-32-le"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "capitals": lambda text: re.sub(KEYS, lambda key: key[0].upper(), text).encode(),
    "title case": lambda text: re.sub(KEYS, lambda key: key[0].title(), text).encode(),
    "Greek": lambda text: text.replace("theta =", '"θ" =').replace("2*theta", "2·θ").encode(),
    "minus signs": lambda text: re.sub(r"-(?!0)", "−", text).encode(),
    "dashes": lambda text: re.sub(r"-(?!0)", "—", text).encode(),
    "full width": lambda text: text.replace("(", "（").replace("2*", "２＊").encode(),
    "no-break spaces": lambda text: text.replace("2*", "2\xa0*\u202f").encode(),
}


def meaning(folder, kind, data):
    path = folder / "spec.toml"
    path.write_bytes(data)
    if kind == "table":
        table = read_table(read_toml(path), "")
        for entry in table.entries:
            if entry.error:
                raise InputError(entry.error)
        return table
    spec = read_spec(path)
    if kind == "family":
        return spec.distributions
    model = study_of(spec).model
    return model.parameters, model.variables, model.outputs, model.process


def edited(kind, old, new):
    assert old in CLEAN[kind]
    return CLEAN[kind].replace(old, new, 1).encode()


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("form", SAVED)
def test_the_same_however_it_is_saved(tmp_path, kind, form):
    clean, saved = CLEAN[kind].encode(), SAVED[form](CLEAN[kind])
    assert saved != clean
    assert meaning(tmp_path, kind, saved) == meaning(tmp_path, kind, clean)


@pytest.mark.parametrize("kind", CLEAN)
def test_another_number_is_another_meaning(tmp_path, kind):
    other = meaning(tmp_path, kind, edited(kind, "2*theta", "3*theta"))
    assert other != meaning(tmp_path, kind, CLEAN[kind].encode())


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("family", '"0", "oo"', "0, inf"),
        ("family", '"oo"', '"∞"'),
        ("family", "positive", " Positive"),
        ("family", "Teile", r"\theta in [0,5, 1,5]"),
        ("model", "1.5\n", '"1.5"\n'),
        ("model", "1.5\n", '"15e−1"\n'),
        ("model", "-0.25", '"−0.25"'),
        ("model", "[0.5, 1.5]", '["0.5",1.5]'),
        ("model", "[0.5, 1.5]", "[1,2,-1]"),
        ("model", "[0.5, 1.5]", "[1,0,0, 0,0,1]"),
        ("model", "[0.5, 1.5]", '"[1,0,0, 0,0,1]"'),
        ("model", "X, 0.5", "X,0.5"),
        ("process", "= 20", '= "20"'),
        ("process", "= 20", "= 20.0"),
        ("process", '"0"', "0"),
        ("process", "0, X", "0,1*X"),
    ],
)
def test_the_same_however_it_is_typed(tmp_path, kind, old, new):
    typed = meaning(tmp_path, kind, edited(kind, old, new))
    assert typed == meaning(tmp_path, kind, CLEAN[kind].encode())


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda text: text.encode("cp1252"), "line 1 is not UTF-8"),
        (lambda text: text.encode("utf-16")[:-1], "is not UTF-16"),
        (lambda text: re.sub('"(.*?)"', r"“\1”", text).encode(), "typographic quotes"),
        (lambda text: f"```toml\n{text}```\n".encode(), "code fence"),
        (lambda text: text.replace(" = ", " =\xa0").encode(), "non-breaking"),
        (lambda text: text.replace("theta =", "θ =").encode(), "Greek key in quotes"),
        (lambda text: text.replace("2*theta", "2theta").encode(), "as in 2*theta"),
        (lambda text: text.replace("2*theta", "2,5*theta").encode(), "decimals with a point"),
        (lambda text: text.replace("*theta", r"*\theta").encode(), "between single quotes"),
        (lambda text: text.replace("*theta", r"*\lambda").encode(), "between single quotes"),
        (lambda text: text.replace("*theta", "*Theta").encode(), "Did you mean 'theta'"),
        (lambda text: rb"{\rtf1\ansi " + text.encode(), "rich text"),
        (lambda text: b"PK\x03\x04\xff" + text.encode(), "office document"),
    ],
)
def test_refused_with_the_cause(tmp_path, kind, save, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        meaning(tmp_path, kind, save(CLEAN[kind]))


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        # Each of these is valid as it stands, with a meaning that its author hardly intended.
        ("model", "[0.5, 1.5]", "[0,5, 1,5]", "line 5: 0,5 may be one number or two"),
        ("model", "[0.5, 1.5]", "[\n  2, # first\n  1,5,\n]", "line 7: 1,5 may be one number"),
        ("model", "[0.5, 1.5]", '"[0.5, 1,5]"', "1,5 may be one number"),
        ("model", "X, 0.5", "X, 0,5", "0,5 may be one number"),
        ("model", "X, 0.5", "X,0,5", "0,5 may be one number"),
        ("model", "X, 0.5", "0,5*X, 1", "0,5 may be one number"),
        ("model", "theta, 0.5", "0,05", "0,05 may be one number"),
        ("process", "= 20", "= 10.000", "Write 10 or 10000"),
        ("process", "next = {", 'next = { "X " = "1",', "'X' is given twice"),
        ("family", 'pdf = "2*theta*exp(-2*theta*x)', r'quantile = "u*\nu', r"reads \nu as"),
        # These are not.
        ("model", "theta, 0.5", "mu=theta, sigma=0,5", "0,5 may be one number"),
        ("model", "theta, 0.5", "theta; 0,5", "Separate arguments with commas"),
        ("model", "1.5\n", "1,5\n", "point, not a comma"),
        ("model", "1.5\n", '"1,5"\n', "point, not a comma"),
        ("model", "1.5\n", "1 500\n", "thousands"),
        ("model", "1.5\n", '"1 500"\n', "thousands"),
        ("model", "1.5\n", ".5\n", "as in 0.5"),
        ("model", "1.5\n", '"15%"\n', "percentage"),
        ("model", "1.5\n", "3/2\n", "in quotes"),
        ("model", "1.5\n", "\n", "Give it a value"),
        ("model", "1.5\n", "1.5 // mean\n", "comment with #"),
        ("model", "1.5\n", "1.5;\n", "semicolon"),
        ("model", "1.5\n", "1.5\ntheta = 2\n", "given twice"),
        ("model", "-0.25", "−0.25", "typographic minus"),
        ("model", "1.5]", "−1.5]", "typographic minus"),
        ("model", "0.5, 1.5", "0.5; 1.5", "items of a list with commas"),
        ("model", "X = ", "X ~ ", "name = value"),
        ("model", "k + sum", "(X > 0 AND X < 1) + sum", "'and' in lower case"),
        ("model", "max(X, 0.5)", "|X|", "abs(x)"),
        ("model", "max(X, 0.5)", "√2", "sqrt(2)"),
        ("model", "max(X, 0.5)", "2(X)", "2*(...)"),
        ("process", "average", "Average", "Did you mean 'average'"),
        ("process", '"average(X)"', '""', "empty"),
        ("family", '"oo"', "oo", "in quotes"),
        ("family", '"oo"', '"Infinity"', "oo or inf"),
        ("family", '["0", "oo"]', "(0, oo)", "square brackets"),
        ("family", "theta*x", "thetax", "theta*x"),
        ("family", 'x)"', "x)", "Close the quotes"),
        ("family", 'x)"', 'x)"\nnormalize = True', "lower case"),
        ("family", "{ theta", "{\ntheta", "on one line"),
        ("table", '"-x/theta"', '"“-x/theta”"', "Remove the quotes"),
        ("table", '"Example 1"', '"“Example” 1" 2', "Correct the line"),
    ],
)
def test_a_slip_is_named(tmp_path, kind, old, new, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        meaning(tmp_path, kind, edited(kind, old, new))


def test_lists_of_pairs_and_escapes_in_labels_stay_as_written(tmp_path):
    text = "a = [[1,0], [0,1]]\nb = \"\\\\theta\\tone\"\nc = '\\nu [0,5, 1]'"
    found = read_toml(write(tmp_path, text))
    assert found == {"a": [[1, 0], [0, 1]], "b": "\\theta\tone", "c": "\\nu [0,5, 1]"}


@pytest.mark.parametrize("kind", CLEAN)
def test_the_command_names_the_file(tmp_path, kind):
    path = write(tmp_path, CLEAN[kind].replace("2*theta", "2theta"))
    result = run("check" if kind == "table" else "derive", path)
    assert result.exit_code == 2
    assert str(path) in result.stderr
    assert "2*theta" in result.stderr
