"""Tables in CSV, and claims on a law's CDF, moments and Fisher information."""

import csv

import pytest

import symgrad as sg
from tests.support import EXAMPLES, expected, run, run_json, write

CLEAN = (
    "distribution,wrt,score,mean\n"
    '"binomial(n, θ)",θ,$\\frac{x}{\\theta}-\\frac{n-x}{1-\\theta}$,-n*θ\n'
)


def judged(**claim):
    symbols = {"a": "positive", "s": "positive", "p": "unit", "n": "count"}
    return sg.check({"symbols": symbols, "claims": [claim]}).to_dict()["claims"][0]


@pytest.mark.slow
def test_the_example_gets_its_verdicts():
    claims = run_json("check", EXAMPLES / "typed" / "table.csv", status=1)["claims"]
    assert [claim["verdict"] for claim in claims] == expected("typed")["table.csv"]
    corrections = [claim["correct"] for claim in claims if claim["verdict"] == "wrong"]
    assert corrections == ["lambda^(-2)", "2/sigma^2", "1/lambda", "lambda*gamma(1/k)/k"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        f"Table 3\n\n{CLEAN}\n,,,\n".replace("distribution,wrt", "Law,Parameter").encode(),
        CLEAN.replace('",θ,', '";$\\theta$;')
        .replace("$,-", "$;−")
        .replace("n,wrt,score,", "n;WRT;Score;")
        .encode(),
        CLEAN.replace("θ", "theta").replace("-n*", "-n·").encode("cp1252"),
    ],
)
def test_a_table_is_read_as_people_save_it(content, tmp_path):
    (tmp_path / "saved.csv").write_bytes(content)
    claims = sg.check(tmp_path / "saved.csv").to_dict()["claims"]
    assert [(c["verdict"], c.get("correct")) for c in claims] == [
        ("correct", None),
        ("wrong", "n*theta"),
    ]


def test_the_report_is_the_table_and_text_stays_text(tmp_path):
    table = write(tmp_path, CLEAN + ",n,-,=1+1\n", "table.csv")
    result = run("check", table, "--csv", tmp_path / "out.csv", "--report", tmp_path / "out.html")
    assert result.exit_code == 2 and "row 3" in result.stderr
    assert "binomial(n, θ)  θ    correct  WRONG" in result.stdout
    header, first, second = csv.reader((tmp_path / "out.csv").read_text("utf-8").splitlines())
    assert header[2:] == ["score", "score verdict", "mean", "mean verdict"]
    assert first[4:] == ["'-n*θ", "wrong: sign is reversed; right is n*theta"]
    assert (second[0], second[2], second[4]) == ("binomial(n, θ)", "", "'=1+1")
    assert '<table class="printed">' in (tmp_path / "out.html").read_text("utf-8")
    assert run("check", table, "--csv", table).exit_code == 2 and table.read_text(
        "utf-8"
    ).startswith(CLEAN)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("distribution,varaince\npoisson(a),a\n", "column 2: unknown heading 'varaince'"),
        ("distribution,mean\nnormal(m, s),m\n", "row 2 has 3 cells"),
        ("wrt,mean\na,a\n", "no column is headed distribution"),
        ("distribution,mean\n", "no claims"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(text, words, tmp_path):
    result = run("check", write(tmp_path, text, "bad.csv"))
    assert result.exit_code == 2 and "bad.csv" in result.output and words in result.output


@pytest.mark.parametrize("letter", [r"\lambda", r"\Lambda", r"\varphi", r"\vartheta", r"\ell"])
def test_any_letter_of_latex_is_a_symbol_of_the_law(letter, tmp_path):
    table = write(tmp_path, f"law,mean\n$\\text{{poisson}}({letter})$,${letter}$\n", "table.csv")
    assert [(claim.verdict, claim.error) for claim in sg.check(table).claims] == [("correct", "")]


def test_a_symbol_takes_the_domain_of_its_argument(tmp_path):
    text = (
        'distribution,cdf,symbols\n"uniform(a, b)",(x - a)/abs(b - a),\n'
        '"normal(m, 1)",Phi(x - abs(m)),\n,Phi(x - abs(m)),m = 0:oo\n'
    )
    claims = sg.check(write(tmp_path, text, "table.csv")).claims
    assert [claim.verdict for claim in claims] == ["correct", "wrong", "correct"]


@pytest.mark.parametrize(
    ("law", "kind", "formula", "diagnosis", "right"),
    [
        ("exponential(rate=a)", "cdf", "exp(-a*x)", "survival function", "1 - exp(-a*x)"),
        ("poisson(a)", "variance", "sqrt(a)", "standard deviation", "a"),
        ("geometric(p)", "mean", "(1 - p)/p", "counting starts at 0", "1/p"),
        ("poisson(a^2)", "fisher", "1/4", "reciprocal", "4"),
        (
            "mixture([p, 1 - p], [dirac(0), 2*poisson(a)])",
            "mean",
            "a*(1 - p)",
            "factor 2",
            "2*a*(1 - p)",
        ),
    ],
)
def test_a_wrong_claim_is_diagnosed_and_corrected(law, kind, formula, diagnosis, right):
    claim = judged(distribution=law, wrt="a", **{kind: formula})
    assert claim["verdict"] == "wrong" and diagnosis in claim["diagnosis"]
    assert claim["correct"] == right


@pytest.mark.slow
def test_a_moment_that_may_not_exist(tmp_path):
    claim = judged(distribution="pareto(a, 1)", mean="a/(a - 1)")
    assert (claim["verdict"], claim["diagnosis"]) == (
        "wrong",
        "right only where the mean is finite",
    )
    text = 'distribution,mean\n"pareto(a, 1)",a/(a - 1)\nhalf_cauchy(1),1\n'
    printed, never = sg.check(write(tmp_path, text, "table.csv")).to_dict()["claims"]
    assert (
        printed["verdict"] == "correct" and "only where the mean is finite" in printed["notes"][0]
    )
    assert (never["verdict"], never["correct"]) == ("wrong", "none exists")
