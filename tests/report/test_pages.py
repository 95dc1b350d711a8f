"""`--report`: the commands around it, and the pages in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import pytest

from symgrad.checking.verify.checks import Check, Verification
from symgrad.cli import verify
from tests.support import EXAMPLES, run, run_json, write

MARKUP = "</title></style><script>document.title=1</script><img src=x> & {{ 7*7 }}"
FILE_NAME = "a&amp;b {{ 7 }} 'é'" + "<b>" * (os.name != "nt")
WIDE = "log(1 + x) + exp(-x) + atan(x) + cosh(x) - x^2 + sin(x) if x < 1 else x"
MODEL = """[parameters]
theta = 1.5
[inputs]
X = "exponential(scale=theta)"
[outputs]
y = "X > 1"
"""
TABLE = f"""title = '{MARKUP}'
[symbols]
theta = "positive"
""" + "".join(
    f"[[claims]]\nlabel = '{label}'\ndistribution = 'exponential(scale=theta)'\nwrt = 'theta'\n"
    f"pathwise = '{formula}'\n"
    for label, formula in [("w" * 150, "x/theta"), (MARKUP, WIDE), ("broken", "<i>x</i>")]
)


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    folder = tmp_path_factory.mktemp("specs")
    model = write(folder, MODEL, f"{FILE_NAME}.toml")
    return {
        "derive": ["derive", EXAMPLES / "families" / "lomax.toml", "bernoulli", "burr", model],
        "verify": ["verify", "uniform", model, "-n", 2000],
        "check": ["check", write(folder, TABLE)],
        "compare": ["compare", model, "-n", 2000],
    }


@pytest.fixture(scope="module")
def reports(commands, tmp_path_factory):
    """Each command's page and result."""
    folder = tmp_path_factory.mktemp("pages")
    paths = {name: folder / f"{name}.html" for name in commands}
    return {name: (path, run(*commands[name], "--report", path)) for name, path in paths.items()}


@pytest.fixture(scope="module")
def seen(reports, tmp_path_factory):
    """What the browser made of each page, on a wide screen and on a narrow one."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("needs chromium on PATH")
    query = urlencode([("page", path.as_uri()) for path, _ in reports.values()])
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    ).split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags)]
    command += [f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    command += [f"{Path(__file__).with_name('inspect.html').as_uri()}?{query}"]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()
    found = json.loads(html.unescape(re.search('id="findings">(.*?)</pre>', dom, re.DOTALL)[1]))
    return {name: found[2 * k : 2 * k + 2] for k, name in enumerate(reports)}


@pytest.mark.parametrize(("name", "status"), [("derive", 0), ("verify", 0), ("check", 2)])
def test_the_output_and_the_status_stay_as_they_are(commands, reports, name, status):
    plain, (_, result) = run(*commands[name]), reports[name]
    assert (result.exit_code, result.stdout, result.stderr) == (status, plain.stdout, plain.stderr)


def test_json_and_the_page_hold_the_same_estimates(commands, tmp_path):
    path = tmp_path / "new" / "page.HTM"
    methods = run_json(*commands["compare"], "--report", path)["outputs"]["y"]["gradient"]["theta"]
    page = path.read_text(encoding="utf-8")
    rows = re.findall(r'<th>([\w+, ]+)</th>\n<td data-heading="estimate">(.*?)<', page)
    shown = {method: estimate for names, estimate in rows for method in names.split(", ")}
    applied = {method: row for method, row in methods.items() if row["applies"]}
    assert shown.keys() == {"y", *applied}
    for method, row in applied.items():
        assert float(shown[method]) == pytest.approx(row["value"], abs=row["stderr"] / 10 + 1e-7)
    assert list(path.parent.iterdir()) == [path]


def test_a_model_with_no_parameters_has_no_bars(tmp_path):
    spec = write(tmp_path, '[inputs]\nX = "uniform(7, 8)"\n[outputs]\ny = "floor(X)"')
    assert run("compare", spec, "-n", 10, "--report", tmp_path / "p.html").exit_code == 0
    page = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert '"estimate">7<' in page
    assert "<svg" not in page


def test_a_failed_check_comes_first(tmp_path, monkeypatch):
    checks = Check("pdf", "", 0.0), Check("score", "p", float("nan"), at="p = 0.3")
    monkeypatch.setattr(verify, "verify_family", lambda *_: Verification("b", checks, ("p = 0.3",)))
    assert run("verify", "bernoulli", "--report", tmp_path / "p.html").exit_code == 1
    page = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert "a check failed in bernoulli" in page
    assert "1 of 2 checks passed" in page
    assert re.findall('class="verdict [^"]*">(.*?)<', page)[:3] == ["WRONG", "WRONG", "ok"]


@pytest.mark.parametrize("command", ["derive", "verify", "check", "compare"])
@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("spec.toml", "end the name with .html"),
        ("spec.toml/page.html", "Not a directory"),
        ("folder.html", "Is a directory"),
    ],
)
def test_a_bad_place_is_refused_before_the_work(tmp_path, command, target, cause):
    spec = write(tmp_path, "never read")
    (tmp_path / "folder.html").mkdir()
    assert cause in run_json(command, spec, "--report", tmp_path / target, status=2)["error"]
    assert spec.read_text() == "never read"


def test_bad_input_leaves_an_earlier_page(tmp_path):
    page = write(tmp_path, "earlier", "page.html")
    assert run("derive", "bernoulli", "absent.toml", "--report", page).exit_code == 2
    assert page.read_text() == "earlier"


@pytest.mark.parametrize("name", ["derive", "verify", "check", "compare"])
def test_a_page_loads_nothing_runs_nothing_and_fits(reports, seen, name):
    assert not re.search(r"url\(|@import|https?:", reports[name][0].read_text(encoding="utf-8"))
    for view in seen[name]:
        assert not {"script", "img", "link", "iframe", "i"} & set(view["tags"])
        assert all(address.startswith("#") for address in view["addresses"])
        assert (view["overflow"], view["overlapping"], view["clipped"]) == (0, 0, [])
        assert view["cut"] == []


def test_users_text_stays_text(seen):
    table = seen["check"][0]
    assert table["title"].startswith(MARKUP)
    assert table["text"].count(MARKUP) == 3
    assert "<i>x</i>" in table["text"]
    for name in ("derive", "verify", "compare"):
        assert FILE_NAME in seen[name][0]["text"]


@pytest.mark.parametrize("name", ["derive", "verify", "check"])
def test_the_browser_stacks_fractions(seen, name):
    assert set(seen[name][0]["stacked"]) == {True}


def test_the_plots_are_drawn(seen):
    for width in (0, 1):
        shapes = {name: set(views[width]["shapes"]) for name, views in seen.items()}
        assert shapes["derive"] == {"law", "plus", "minus", "stem law", "stem plus", "stem minus"}
        assert {"law", "minus", "stem plus"} <= shapes["verify"]
        assert shapes["compare"] == {"bar", "bar doubtful"}


def test_verdicts_differ_in_word_and_colour(seen):
    colours = dict(seen["check"][0]["verdicts"])
    assert list(colours) == ["correct", "wrong", "malformed"]
    assert colours["correct"] != colours["wrong"]
