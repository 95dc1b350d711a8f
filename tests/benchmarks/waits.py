"""What a new user waits for, in start-ups.

taskset -c 0 python -m tests.benchmarks.waits
"""

import compileall
import statistics

import symgrad as sg
from tests.benchmarks.timing import print_row, python
from tests.support import EXAMPLES, model_path

FAMILY = EXAMPLES / "families" / "kumaraswamy.toml"
COMMANDS = {
    "--help": ["--help"],
    "derive normal": ["derive", "normal"],
    "derive kumaraswamy.toml": ["derive", FAMILY],
    "estimate digital_option.toml": ["estimate", model_path("digital_option")],
    "verify kumaraswamy.toml": ["verify", FAMILY],
}
REPEATS = 11


def ratio(command):
    """Against a start-up just before it, since the machine's pace drifts."""
    start_up = python("-c", "import sympy, numpy, scipy.special")[1]
    return python("-m", "symgrad", *command)[1] / start_up


if __name__ == "__main__":
    # An installed package has its bytecode, as the libraries that measure a start-up do.
    compileall.compile_dir(sg.__path__[0], quiet=1)
    print_row("command", "median", "least", "most")
    for name, command in COMMANDS.items():
        ratios = [ratio(command) for _ in range(REPEATS)]
        print_row(name, statistics.median(ratios), min(ratios), max(ratios))
