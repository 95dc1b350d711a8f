"""Draw the manual's pictures.

python -m tests.benchmarks.figures
"""

import tomllib
import warnings

from matplotlib.figure import Figure

import symgrad as sg
from tests.support import ROOT, model_path, run, slope_of

IMAGES = ROOT / "docs" / "images"
SAMPLES = 10**6


def glr_variances():
    tables = tomllib.loads(model_path("linear").read_text())
    figure = Figure(figsize=(9.6, 3.3), layout="constrained")
    panels = dict(zip(("z", "theta"), figure.subplots(1, 2), strict=True))
    for label, over, style in (
        ("over U1", ["U1"], "-"),
        ("over U2", ["U2"], "--"),
        ("combined", [], "-"),
    ):
        model = sg.Model(**tables, glr={"over": over} if over else None)
        curve = model.sweep("z", "0.05:10:100", samples=SAMPLES, method="glr")
        for name, panel in panels.items():
            variances = [SAMPLES * slope_of(p, "cdf", name)["stderr"] ** 2 for p in curve["points"]]
            panel.plot(curve["grid"], variances, style, label=label)
            panel.set(xlabel="z", title=f"Variance of d cdf/d {name}")
            panel.legend(frameon=False)
    figure.savefig(IMAGES / "glr_variances.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    IMAGES.mkdir(exist_ok=True)
    glr_variances()
    options = ("--over", "z=0.01:15:1000", "--wrt", "z", "-n", SAMPLES)
    result = run(
        "sweep", model_path("activity_network"), *options, "--plot", IMAGES / "activity_network.png"
    )
    print(result.output)
