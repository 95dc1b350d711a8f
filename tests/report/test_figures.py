"""What is plotted, against SciPy's laws and their differences."""

import numpy as np
import pytest
from scipy import stats

from symgrad.families import catalog
from symgrad.families.declare.declaration import read_declaration
from symgrad.families.derive.family import derive_family
from symgrad.models.reading.spec import read_spec
from symgrad.report import charts
from symgrad.report.law_figures import input_galleries, law_gallery
from symgrad.run.study import study_of
from tests.support import model_path

STEP = 1e-6


def figures(family, *values):
    declaration = catalog.built_in(family) if isinstance(family, str) else family
    point = dict(zip(declaration.symbols, values, strict=True))
    return law_gallery(derive_family(declaration), point).figures


def slope(function, value):
    return (function(value + STEP) - function(value - STEP)) / (2 * STEP)


def test_a_density_and_its_derivative():
    law, in_mu, _ = figures("normal", 1.0, 2.0)
    assert law.y == pytest.approx(stats.norm.pdf(law.x, 1, 2))
    assert in_mu.y == pytest.approx(slope(lambda mu: stats.norm.pdf(in_mu.x, mu, 2), 1), abs=1e-8)
    assert f"c = {stats.norm.pdf(0, 0, 2):.4g}" in in_mu.note
    chart = charts.chart_of(in_mu)
    mean = next(tick.at for tick in chart.columns if tick.label == "0")
    mean += (chart.columns[1].at - chart.columns[0].at) / 2  # The ticks are 2 apart.
    for side, sign in (("plus", 1), ("minus", -1)):
        x, y = np.array([p.split(",") for p in chart.areas[side].split()], dtype=float).T
        assert np.all(sign * (chart.zero - y) >= 0)
        assert np.all(sign * (x[y != chart.zero] - mean) > 0)


def test_a_discrete_law():
    law, in_rate = figures("poisson", 3.0)
    k = np.array(list(law.masses))
    assert list(k) == list(range(9))
    assert list(law.masses.values()) == pytest.approx(stats.poisson.pmf(k, 3))
    truth = slope(lambda rate: stats.poisson.pmf(k, rate), 3)
    assert list(in_rate.masses.values()) == pytest.approx(truth, abs=1e-8)
    assert "One integer in" in figures("poisson", 1e4)[0].note


def test_a_moving_end_is_an_atom_of_the_derivative():
    _, _, in_high = figures("uniform", 1.0, 5.0)
    assert in_high.masses == {5.0: pytest.approx(1 / 4)}
    assert in_high.y == pytest.approx(-1 / 16)
    assert [(s.side, s.label) for s in charts.chart_of(in_high).stems] == [("plus", "0.25")]


def test_a_law_with_an_atom():
    entries = {"parameters": {"r": "positive"}, "law": "min(exponential(rate=r), 2)"}
    law, in_r = figures(read_declaration("censored", entries), 0.5)
    assert law.masses == {2.0: pytest.approx(np.exp(-1))}
    assert in_r.masses == {2.0: pytest.approx(-2 * np.exp(-1))}
    assert in_r.y == pytest.approx((1 - in_r.x / 2) * np.exp(-in_r.x / 2), abs=1e-9)


def test_a_pole_is_cut_off_and_said_to_be():
    law = figures("weibull", 0.5, 1.0)[0]
    assert law.ceiling < 10 < law.y.max()
    assert "beyond the frame" in law.note


def test_what_cannot_be_plotted_says_why():
    assert "moving point mass" in figures("dirac", 1.0)[1].note
    law = figures("normal", 0.0, -1.0)[0]
    assert "sigma = -1 is outside its domain" in law.note
    assert charts.chart_of(law) is None


def test_a_model_plots_the_inputs_that_its_parameters_move():
    (gallery,) = input_galleries(study_of(read_spec(model_path("reliability"))).model)
    assert "T3" in gallery.title
    assert gallery.figures[0].y == pytest.approx(stats.expon.pdf(gallery.figures[0].x, scale=1.5))


def test_bars_are_on_a_log_scale_and_stay_in_the_frame():
    shares = ["1", "0.1", "0.01", "0", "inf"]
    bars, ticks = charts.efficiency_bars(("ipa", float(share), False) for share in shares)
    ends, at = [bar.start + bar.length for bar in bars], {tick.label: tick.at for tick in ticks}
    assert ends[:3] == pytest.approx([at[share] for share in shares[:3]])
    assert ends[0] - ends[1] == pytest.approx(ends[1] - ends[2], abs=0.2)
    assert bars[2].length > bars[3].length == 0
    assert ends[4] < charts.WIDTH
