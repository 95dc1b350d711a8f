"""The two shipped tables, and the page of corrections that is made from them."""

import math

import pytest

import symgrad as sg
from symgrad.checking.claims.judge import judge
from symgrad.checking.claims.reading.table import read_table
from symgrad.files.toml_files import read_toml
from symgrad.report.formats import format_sheets
from symgrad.report.verdict_sheet import verdict_sheet
from tests.checking.claims.corrections_page import PAGE, TABLES, page_with
from tests.support import EXAMPLES, expected


@pytest.fixture(scope="module")
def results():
    return {name: sg.check(EXAMPLES / "tables" / f"{name}.toml") for name in TABLES}


def entries(results, name):
    return {entry["label"]: entry for entry in results[name].to_dict()["claims"]}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_every_verdict_is_the_expected_one(results, name):
    verdicts = {label: entry["verdict"] for label, entry in entries(results, name).items()}
    assert verdicts == expected("tables")[name]


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_corrections_are_correct_when_typed_back_in(results, name):
    document, found = read_toml(EXAMPLES / "tables" / f"{name}.toml"), entries(results, name)
    document["claims"] = [
        claim | {entry["kind"]: entry["correct"]}
        for claim in document["claims"]
        if (entry := found[claim["label"]])["verdict"] == "wrong"
    ]
    assert {judge(entry).verdict for entry in read_table(document, "").entries} == {"correct"}


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("Example 7.1: Weibull shape", "sign is reversed"),
        ("Example 6.6: Weibull scale", "a factor lambda/alpha is missing"),
        ("Example 7.1: Pareto II shape", "sign is reversed, and a factor lambda/alpha is missing"),
        ("Example 7.12: geometric", "the term 1/p has the wrong sign"),
        ("Table 7.1: gamma, read by rate as in Example 6.6", "plus and minus are swapped"),
        ("Table 7.1: gamma, read by rate as in Example 6.6", "the rate is read as a scale"),
        ("Table 7.1: Bernoulli, p the probability of 1 as in Example 6.6", "p is read as 1 - p"),
        ("Table 7.1: Weibull, read by scale as in Example 6.4", "the rate of x^shape"),
    ],
)
@pytest.mark.slow
def test_diagnoses(results, label, words):
    assert words in entries(results, "textbook")[label]["diagnosis"]


@pytest.mark.slow
def test_a_counterexample_can_be_checked_by_hand(results):
    entry = entries(results, "textbook")["Example 7.1: Weibull shape"]
    at = entry["counterexample"]
    printed = at["x"] / at["alpha"] * math.log(at["x"] / at["lambda"])
    assert entry["values"]["claimed"] == pytest.approx(printed, rel=1e-12)
    assert entry["values"]["true"] == pytest.approx(-printed, rel=1e-12)
    assert entry["correct"] == "-x*log(x/lambda)/alpha"


@pytest.mark.slow
def test_the_page_of_corrections_is_current(results):
    outputs = [format_sheets([verdict_sheet(results[name])], "markdown") for name in TABLES]
    command = "python -m tests.checking.claims.corrections_page"
    assert PAGE.read_text(encoding="utf-8") == page_with(outputs), f"Run: {command}"
