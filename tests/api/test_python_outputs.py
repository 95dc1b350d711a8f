"""What a user's function raises comes back with its type or as the cause, and its traceback."""

import traceback

import pytest

import symgrad as sg


class OwnValueError(ValueError):
    pass


CALLS = {
    "estimate": lambda model: model.estimate(samples=100_000),
    "workers": lambda model: model.estimate(samples=100_000, method="score", workers=2),
    "compare": lambda model: model.compare(samples=100_000),
    "sweep": lambda model: model.sweep("theta", [1.0, 2.0]),
    "objective": lambda model: model.objective()([1.0]),
    "verify": lambda model: model.verify(samples=100_000),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", [OwnValueError, KeyError])
@pytest.mark.parametrize("rows_allowed", [0, 10_000], ids=["in the analysis", "in the run"])
def test_an_exception_keeps_its_type_and_traceback(call, kind, rows_allowed):
    def payoff(X):
        if len(X) > rows_allowed:
            raise kind("no such price")
        return X

    model = sg.Model({"theta": 1.0}, {"X": "normal(theta, 1)"}, {"y": payoff})
    with pytest.raises(sg.InputError if kind is OwnValueError else kind) as caught:
        CALLS[call](model)
    original = caught.value.__cause__ if kind is OwnValueError else caught.value
    assert type(original) is kind
    assert traceback.extract_tb(original.__traceback__)[-1].name == "payoff"
    assert "outputs.y" in "".join(traceback.format_exception_only(caught.value))
