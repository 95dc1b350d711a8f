"""Files that a release could read. They stay as they are, and must open in every later one."""

import tomllib

import pytest

import symgrad as sg
from tests.support import SPECS, run_json

FOLDER = SPECS / "format_1"


def written(name):
    return tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["reliability", "steady_queue", "control_chart"])
def test_a_model_opens_whole(name):
    found = run_json("estimate", FOLDER / f"{name}.toml", "-n", 2000)["outputs"]
    assert list(found) == list(written(name)["outputs"])
    assert all(list(o["gradient"]) == list(written(name)["parameters"]) for o in found.values())


def test_a_family_opens_whole():
    module = sg.load(FOLDER / "kumaraswamy.toml").lambdify()
    assert module.cdf(0.5, a=2, b=3) == pytest.approx(1 - 0.75**3)


def test_a_table_opens_whole():
    found = run_json("check", FOLDER / "glr.toml", status=1)["claims"]
    assert [claim["label"] for claim in found] == [c["label"] for c in written("glr")["claims"]]
