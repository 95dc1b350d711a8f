"""A faulty model gets exit status 2, and a message with the file, the key and the cause."""

import pytest

import symgrad as sg
from tests.support import model_path, run, write

STATIC = '[parameters]\ntheta = 1.0\n[inputs]\nX = "{law}"\n{more}\n[outputs]\ny = "{output}"\n'
PROCESS = '[parameters]\ntheta = 1.0\n[process]\n{rows}\n[outputs]\ny = "{output}"\n'
ROWS = {
    "start": '{ W = "0" }',
    "draw": '{ A = "normal(theta, 1)" }',
    "next": '{ W = "W + A" }',
    "steps": "3",
}
BLEND = """[distributions.blend]
parameters = { w = "real" }
law = "mixture([w, 1 - w], [normal(0, 1), normal(1, 1)])"
"""


def static(law="normal(theta, 1)", output="X", more=""):
    return STATIC.format(law=law, output=output, more=more)


def process(output="W", **changes):
    rows = "\n".join(f"{key} = {value}" for key, value in (ROWS | changes).items() if value)
    return PROCESS.format(rows=rows, output=output)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (static(law="norml(0, 1)"), ["inputs.X", "Did you mean 'normal'"]),
        (static(law="exponential(2)"), ["inputs.X", "ambiguous"]),
        (static(law="normal(0, -1)"), ["inputs.X", "sigma", "positive"]),
        (static(law="normal(0, theta - 2)"), ["inputs.X", "sigma = theta - 2", "positive"]),
        (static(law="binomial(theta + 0.5, 0.5)"), ["inputs.X", "whole number"]),
        (static(more='Y = "gamma(X, rate=1)"'), ["inputs.Y", "shape = X"]),
        (static(law="normal(X, 1)"), ["inputs.X", "depends on itself"]),
        (static(law="theta + 1"), ["inputs.X", "expected a law"]),
        (
            static(law="mixture([0.5, theta], [normal(0, 1), normal(1, 1)])"),
            ["inputs.X", "sum to 1"],
        ),
        (
            static(law="archimedean(1/(1 + 2*t), t, gamma(theta, rate=1), size=2)"),
            ["inputs.X", "generator"],
        ),
        (
            static(law="multivariate_normal([0, 0], [[1, 2*theta], [2*theta, 1]])"),
            ["inputs.X", "positive definite"],
        ),
        (static(law="blend(theta + 0.2)", more=BLEND), ["inputs.X", "weight 1 - w"]),
        (static(output="X + thetta"), ["outputs.y", "Did you mean 'theta'"]),
        (static(output="total(X)"), ["outputs.y", "[process]"]),
        (static(output="X/expect(X)"), ["outputs.y", "outside its expectations"]),
        (static(output="X[2]"), ["outputs.y", "only a vector"]),
        (
            static(law="normal(theta, 1, size=2)", output="sum(X*[1, 2, 3])"),
            ["outputs.y", "lengths"],
        ),
        (static(more='theta = "normal(0, 1)"'), ["'theta' is declared already"]),
        (static(more='[glr]\nover = ["theta"]'), ["glr", "not a continuous input"]),
        (static(more='[constants]\nc = "X"'), ["constants.c", "[define]"]),
        (static().replace("1.0", '"one"'), ["parameters.theta", "unknown name"]),
        (static().replace("[outputs]", "[output]"), ["Did you mean 'outputs'"]),
        (static().partition("[outputs]")[0], ["outputs", "there is none"]),
        (process(steps=None), ["process", "one horizon"]),
        (process(until='"W > 1"'), ["process", "one horizon"]),
        (process(steps="2.5"), ["process.steps", "whole number"]),
        (process(next='{ V = "A" }'), ["process.next.V", "unknown state"]),
        (process(start='{ W = "A" }'), ["process.start.W", "before step 1"]),
        (process(output="A"), ["outputs.y", "is a draw"]),
        (process(steps='"steady"'), ["outputs.y", "average"]),
        (process(next='{ W = "root(s - A, s, 0, 0.1)" }'), ["root", "change sign"]),
    ],
)
def test_a_faulty_model_is_refused(tmp_path, text, words):
    result = run("estimate", write(tmp_path, text), "-n", 1000)
    assert result.exit_code == 2, result.output
    assert all(word in result.stderr for word in ["spec.toml", *words]), result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["estimate", "--method", "ipaa"], "Did you mean 'ipa'"),
        (["estimate", "--output", "cots"], "Did you mean 'cost'"),
        (["estimate", "--wrt", "X"], "unknown parameter"),
        (["estimate", "--set", "theta=-1"], "must be positive"),
        (["estimate", "--set", "theta"], "NAME=VALUE"),
        (["estimate", "--confidence", "95"], "between 0 and 1"),
        (["estimate", "--sampler", "halton"], "random or sobol"),
        (["quantile", "--of", "X", "--level", "90"], "between 0 and 1"),
        (["quantile", "--of", "Y", "--level", "0.9"], "unknown name"),
        (["sweep", "--over", "theta=1:2"], "FIRST:LAST:COUNT"),
        (["sweep", "--over", "theta=-1:2:4"], "must be positive"),
        (["sweep", "--over", "theta=1:2:3", "--plot", "a.txt"], ".png"),
        (["optimize", "--bounds", "theta=3:1"], "lower first"),
    ],
)
def test_a_faulty_argument_is_refused(arguments, words):
    result = run(arguments[0], model_path("mining"), *arguments[1:])
    assert result.exit_code == 2, result.output
    assert words in result.stderr


def test_a_family_is_not_a_model():
    assert "declares no model" in run("estimate", "normal").stderr


def test_a_name_that_lacks_only_a_final_underscore_is_unknown():
    model = sg.Model({"a_": 1}, {"X": "normal(a_, 1)"}, {"y": "X^2"})
    with pytest.raises(sg.InputError, match="unknown parameter"):
        model.estimate(wrt="a", samples=100)
