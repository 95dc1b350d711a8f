"""Generate a family from each LaTeX density in SciPy's docstrings, and compare it with SciPy's.

python -m tests.benchmarks.scipy_docstrings [NAME...]

The tables here give what the docstrings say in words. No formula is copied or changed.
"""

import compileall
import re
import resource
import runpy
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import symgrad as sg
from symgrad.formula.syntax.names import python_name
from tests.benchmarks.timing import print_row

MOST_START_UPS, TOLERANCE, PATIENCE = 7, 1e-6, 60
LEVELS = np.array([0.01, 0.1, 0.3, 0.45, 0.7, 0.9, 0.99])
NOT_ONE_FORMULA = {
    "it uses a symbol that the text defines": """argus crystalball dpareto_lognorm gausshyper
        jf_skew_t ncf nchypergeom_fisher pearson3 rel_breitwigner zipfian""",
    "it is an integral or a sum": "landau nchypergeom_wallenius poisson_binom studentized_range",
    "it is no density": "ksone kstwo kstwobign levy_stable nct",
    "it has two forms or cases": "anglit genextreme halflogistic laplace_asymmetric",
}
# What is wrong in print, as SciPy 1.17 has it. The family must then be refused.
MISPRINTS = {
    "genhalflogistic": "the exponent 1/c - 1 is printed as 1/(c - 1)",
}
# The letters of the formula where SciPy's arguments have other names, in the arguments' order.
LETTERS = {
    **dict.fromkeys(("chi", "chi2"), "k"),
    **dict.fromkeys(("boltzmann", "planck"), "lambda N"),
    **{"f": "df_1 df_2", "ncx2": "k lambda", "t": "nu"},
}
# Supports and domains that depend on parameters, or that are narrower than SciPy allows.
SUPPORTS = {
    **dict.fromkeys(("loguniform", "reciprocal", "truncweibull_min"), "a:b"),
    **dict.fromkeys(("binom", "betabinom"), "0:n"),
    **{"truncexpon": "0:b", "truncpareto": "1:c", "genhalflogistic": "0:1/c", "boltzmann": "0:N-1"},
    **{"randint": "low:high-1", "nhypergeom": "0:n", "hypergeom": "max(0,N-M+n):min(n,N)"},
    **{"kappa4": "(1-h^(-k))/k:1/k", "vonmises": "-pi:pi"},
}
DOMAINS = {
    **{name: {"b": "a:oo"} for name in ("loguniform", "reciprocal", "truncweibull_min")},
    **{name: {"b": "-a:a"} for name in ("genhyperbolic", "norminvgauss")},
    "genpareto": {"c": "positive"},
    "nbinom": {"n": "positive"},
    "gengamma": {"c": "positive"},
    "kappa4": {"h": "positive", "k": "positive"},
    "truncpareto": {"b": "positive"},
}
ARGUMENTS = {"kappa4": (0.5, 0.3)}  # Its first tests are at limits, which the formula leaves out.


def latex_of(law):
    found = re.search(r"\.\. math::(.*?)\n\s*\n(?= {0,4}\S)", type(law).__doc__ or "", re.DOTALL)
    return found and " ".join(found[1].split())


def end_text(end):
    named = {np.inf: "oo", np.pi: "pi", 2 * np.pi: "2*pi"}
    return ("-" if end < 0 else "") + named.get(abs(end), f"{abs(end):g}")


def options_of(name, law, arguments):
    """The command's options, and the parameters' names."""
    shapes = law._shape_info()
    letters = LETTERS.get(name, " ".join(shape.name for shape in shapes)).split()[: len(shapes)]
    support = SUPPORTS.get(name) or ":".join(map(end_text, law.support(*arguments)))
    key = "--pmf" if isinstance(law, stats.rv_discrete) else "--pdf"
    options = [key, latex_of(law), "--support", support]
    for letter, shape in zip(letters, shapes, strict=True):
        domain = "count" if shape.integrality else ":".join(map(end_text, shape.endpoints))
        options += ["--parameter", f"{letter}={DOMAINS.get(name, {}).get(letter, domain)}"]
    return options, letters


def timed(*arguments):
    """The finished process, and its processor seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return done, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def worst_error(module, frozen, given):
    """Of the density and the CDF, at SciPy's quantiles."""
    x, density = frozen.ppf(LEVELS), "pmf" if "pmf" in module else "pdf"
    pairs = ((module[f](x, **given), getattr(frozen, f)(x)) for f in (density, "cdf"))
    return float(np.max([np.abs(found / right - 1) for found, right in pairs]))


def outcome(name, arguments, folder, start_up):
    law = getattr(stats, name)
    cause = next((why for why, names in NOT_ONE_FORMULA.items() if name in names.split()), "")
    if cause or not latex_of(law):
        return "left out", cause or "it has no LaTeX"
    options, letters = options_of(name, law, arguments)
    try:
        done, seconds = timed("-m", "symgrad", "generate", *options, "-o", folder)
    except subprocess.TimeoutExpired:
        return "slow", f"over {PATIENCE} s"
    if done.returncode:
        refusal = " ".join(done.stderr.split())[:200]
        return (
            ("misprinted", f"{MISPRINTS[name]}; {refusal}")
            if name in MISPRINTS
            else ("refused", refusal)
        )
    given = dict(zip(map(python_name, letters), arguments, strict=True))
    error = worst_error(runpy.run_path(Path(folder, "custom.py")), law(*arguments), given)
    verdict = "agreed" if seconds <= MOST_START_UPS * start_up else "slow"
    return (
        verdict if error < TOLERANCE else "WRONG",
        f"{seconds / start_up:.1f} start-ups, {error:.0e}",
    )


def main():
    compileall.compile_dir(sg.__path__[0], quiet=1)
    warnings.simplefilter("ignore")
    cases, counts, start_ups = dict(reversed(distcont + distdiscrete)) | ARGUMENTS, Counter(), []
    for number, name in enumerate(sys.argv[1:] or sorted(cases)):
        if number % 3 == 0:
            start_ups.append(timed("-c", "import sympy, numpy, scipy.special")[1])
        with tempfile.TemporaryDirectory() as folder:
            verdict, detail = outcome(name, cases[name], folder, np.median(start_ups[-3:]))
        counts[verdict] += 1
        print_row(name, verdict, detail)
    print(dict(counts))


if __name__ == "__main__":
    main()
