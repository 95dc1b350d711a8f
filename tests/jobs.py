"""The jobs, for the tests and the benchmark."""

import re
import tomllib

import numpy as np

import symgrad as sg
from tests.support import EXAMPLES

_SIZES = {"basket": 50, "tranche": 125, "term_structure": 120}


def job_path(name):
    return EXAMPLES / "jobs" / f"{name}.toml"


def patients():
    table = np.loadtxt(EXAMPLES / "jobs" / "patients.csv", delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1]


def scaled_job(name, factor):
    """With that many times the assets, names, periods or rows."""
    text = job_path(name).read_text()
    if name == "logistic_regression":
        features, outcomes = patients()
        data = {"X": np.tile(features, (factor, 1)), "y": np.tile(outcomes, factor)}
        return sg.load(job_path(name), data=data)
    size = _SIZES[name]
    text = re.sub(rf"(?<=[(=]){size}\b|(?<=steps = ){size}", str(size * factor), text)
    tables = tomllib.loads(text.replace("/240", f"/{240 * factor}"))
    for key, value in tables["parameters"].items():
        tables["parameters"][key] = value * factor if isinstance(value, list) else value
    return sg.Model(**tables, name=name)


def dense_basket():
    """The basket with its identity matrix given as numbers, which hides its structure."""
    tables = tomllib.loads(job_path("basket").read_text().replace("eye(50)", "unit"))
    return sg.Model(**tables, constants={"unit": np.eye(50)})


def by_parameter(found, truth):
    """The components' errors in standard errors, and the norm of those over the gradient's."""
    groups = {}
    for name, value in truth["gradient"].items():
        entry, own = found["gradient"][name], truth.get("gradient_error", {}).get(name, 0)
        row = (entry["value"] - value, np.hypot(entry["stderr"], own), entry["stderr"], value)
        groups.setdefault(re.sub(r"_\d+$", "", name), []).append(row)
    columns = {name: np.transpose(rows) for name, rows in groups.items()}
    return {
        name: (gap / (joint + 1e-6 * np.abs(value)), np.linalg.norm(own) / np.linalg.norm(value))
        for name, (gap, joint, own, value) in columns.items()
    }
