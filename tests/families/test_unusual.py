import tomllib

import pytest

import symgrad as sg
from tests.support import SPECS

PATH = SPECS / "unusual.toml"
NAMES = list(tomllib.loads(PATH.read_text())["distributions"])


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_verifies(name):
    family = sg.load(PATH, name)
    first = family._derivation.family.shape.domain.points[0]
    verification = family.verify({s.name: float(value) for s, value in first.items()} or None)
    assert [check for check in verification.checks if not check.passed] == []


def test_mass_that_crosses_a_gap_has_no_pathwise_derivative():
    family = sg.load(PATH, "gap")
    with pytest.raises(sg.NotApplicableError, match="across a gap"):
        family.pathwise("w")
    assert family.lambdify().pathwise_s(2.5, w=0.3, s=2) == pytest.approx(0.25)


def test_the_score_estimator_applies_only_where_the_density_vanishes_at_a_moving_end():
    module, options = sg.load(PATH, "shifted_gamma").lambdify(), {"samples": 10**5, "seed": 0}
    found = module.gradient(lambda x: x, {"k": 5, "loc": 1}, method="score", **options)["loc"]
    assert abs(found["value"] - 1) < 4.5 * found["stderr"] < 0.05
    for shape in (1, 0.5):
        with pytest.raises(ValueError, match="moves with it"):
            module.gradient(lambda x: x, {"k": shape, "loc": 1}, method="score", **options)


def test_routes_are_named():
    assert sg.load(PATH, "logit_quantile").routes["cdf"] == "closed form"
    assert sg.load(PATH, "tukey").routes["cdf"] == "numerical"
    assert sg.load(PATH, "tukey").routes["quantile"] == "declared"
