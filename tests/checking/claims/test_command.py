"""`symgrad check` and `sg.check` as users meet them, and the tables that `derive` prints."""

import re
import shutil
import subprocess

import pytest
import sympy as sp

import symgrad as sg
from tests.support import run, run_json, write

HEAD = 'title = "50% of θ & more"\n[symbols]\n"θ" = "positive"\nu1 = "unit"\nn = "count"\n'
ABOUT = 'distribution = "exponential(scale=θ)"\nwrt = "theta"\n'
RIGHT = f'[[claims]]\nlabel = "right_one"\n{ABOUT}pathwise = "x/θ"\n'
WRONG = f'[[claims]]\nlabel = "[wrong] | #2"\n{ABOUT}pathwise = "−x/θ"\n'


def test_exit_status_and_json(tmp_path):
    assert run_json("check", write(tmp_path, HEAD + RIGHT))["claims"][0]["proved"] is True
    path = write(tmp_path, HEAD + RIGHT + WRONG)
    document = run_json("check", path, status=1)
    assert document == sg.check(path).to_dict()
    assert document["claims"][1]["correct"] == "x/theta"
    assert document["claims"][1]["counterexample"].keys() == {"theta", "x"}


@pytest.mark.parametrize(
    ("claim", "cause"),
    [
        (ABOUT + 'score = "2x"', "score: syntax error at column 2 of '2x'"),
        (ABOUT + 'score = "0,5*x"', "decimals with a point"),
        (ABOUT + 'score = "x/thetta"', "Did you mean 'theta'?"),
        (ABOUT + 'scor = "x"', "Did you mean 'score'?"),
        (ABOUT, "states no formula"),
        (ABOUT + 'score = "x"\npathwise = "x"', "a claim of its own"),
        (ABOUT + 'weak = { c = "1", plus = "dirac(0)" }', "needs c, plus and minus"),
        ('distribution = "poisson(θ)"\nscore = "x"', "'wrt' is missing"),
        ('distribution = "binomial(n, u1)"\nwrt = "n"\nscore = "x"', "is a count"),
        ('distribution = "exponential(θ)"\nquantile = "u"', "ambiguous"),
        ('distribution = "exponential(rate=-θ)"\nquantile = "u"', "not a law"),
        (
            'distribution = "half()"\nquantile = "u"',
            "distributions.half: pdf: it integrates to 0.5",
        ),
        ('g = ["θ*u1"]\nover = ["u1"]\nwrt = "θ"\nr = ["1", "2"]', "has 2 components"),
        ('g = ["θ"]\nover = ["u1"]\nwrt = "θ"\nd = "1"', "singular"),
    ],
)
def test_a_malformed_claim_is_named_and_the_others_are_judged(tmp_path, claim, cause):
    declared = '[distributions.half]\nsupport = [0, 1]\npdf = "1/2"\n' * ("half" in claim)
    path = write(tmp_path, f'{HEAD}{declared}[[claims]]\nlabel = "odd"\n{claim}\n{RIGHT}')
    result = run("check", path)
    assert result.exit_code == 2
    assert result.stderr.startswith(f"error: {path}: claim 'odd': ")
    assert cause in result.stderr
    assert "right_one: proved symbolically" in result.stdout


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD, "no claims"),
        (HEAD + RIGHT.replace("[[claims]]", "[claims]"), "[[claims]]"),
        (HEAD.replace("positive", "postive") + RIGHT, "symbols: theta: unknown domain"),
        (HEAD + RIGHT.replace('"x/θ"', "“x/θ”"), "typographic quotes"),
        (HEAD + RIGHT + '[distributions.unused]\npdf = "x +"', "distributions.unused"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, cause):
    path = write(tmp_path, text)
    error = run_json("check", path, status=2)["error"]
    assert error.startswith(f"{path}: ")
    assert cause in error


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    text = (HEAD + RIGHT).replace("label", "Label").replace("[[claims]]", "[[CLAIMS]]")
    path = tmp_path / "saved.toml"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert run_json("check", path) == run_json("check", write(tmp_path, HEAD + RIGHT))


def test_a_table_from_python_may_hold_sympy():
    x, theta = sp.symbols("x theta")
    claim = {"distribution": "exponential(scale=theta)", "wrt": theta, "pathwise": x / theta}
    result = sg.check({"symbols": {theta: "positive"}, "claims": [claim]})
    assert [(c.label, c.verdict) for c in result.claims] == [("claim 1", "correct")]


def test_markdown_keeps_its_columns(tmp_path):
    text = run("check", write(tmp_path, HEAD + RIGHT + WRONG), "--format", "markdown").stdout
    assert r"### Wrong: \[wrong\] \| \#2" in text
    assert r"| right pathwise | $\frac{x}{\theta}$ |" in text


def test_several_families_share_one_table():
    text = run("derive", "poisson", "uniform", "--format", "markdown").stdout
    assert r"| poisson | $\mathrm{rate}$ | $1$ | $N + 1$ | $N$ | N is poisson(rate) |" in text
    assert "the plain score estimator is biased" in text
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        assert len({row.count("|") for row in table.splitlines()}) == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "command", ["check TABLE", "derive uniform", "derive poisson uniform dirac"]
)
def test_latex_compiles(tmp_path, command):
    path = write(tmp_path, HEAD + RIGHT + WRONG)
    words = [path if word == "TABLE" else word for word in command.split()]
    write(tmp_path, run(*words, "--format", "latex").stdout, "out.tex")
    latex = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "out.tex"]
    done = subprocess.run(latex, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
