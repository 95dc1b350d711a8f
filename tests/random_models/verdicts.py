"""Judge each method's gradient of a random model against the reference."""

import signal
import traceback
import warnings
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

import symgrad as sg
from tests.random_models.reference import Z_LIMIT, first_reference, refined_reference

METHODS = ("ipa", "score", "mvd", "glr", "spa", "ipa+score", "ipa+mvd")
VERDICTS = ("answered", "refused", "warned", "wrong", "crashed", "timed out")


class Verdict(NamedTuple):
    """`least_bias` is the share of the gradient by which an answer could be off and still pass."""

    name: str
    detail: str
    least_bias: float = np.inf
    alarms: tuple = ()


class TimedOut(BaseException):
    """Passes the product's `except Exception`."""


@contextmanager
def processor_limit(seconds):
    def interrupt(*_):
        raise TimedOut

    if not seconds:
        yield
        return
    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)  # It repeats, in case one is swallowed.
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


class Trial:
    """The methods of one case share its model, with what has been derived, and its reference."""

    def __init__(self, case, seed, order=1):
        self.case, self.seed, self.order = case, seed, order
        self.samples = 40_000 if case.steps < 60 else 8_000

    @cached_property
    def model(self):
        return self.case.model()

    @cached_property
    def reference(self):
        return first_reference(self.case, self.order)

    @cached_property
    def refined(self):
        return refined_reference(self.case, self.order)

    def verdict(self, method, seconds=None):
        try:
            with processor_limit(seconds), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                estimator = self.model.estimator(method, wrt=self.case.wrt, order=self.order)
                result = estimator.run(self.case.run_at, samples=self.samples, seed=self.seed)
        except sg.NotApplicableError as error:
            return Verdict("refused", str(error))
        except TimedOut:
            return Verdict("timed out", f"after {seconds:g} processor seconds")
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return Verdict("crashed", f"{error!r} at {place.filename}:{place.lineno}")
        output, wrt = result["outputs"]["y"], self.case.wrt
        entry = output["gradient"][wrt] if self.order == 1 else output["hessian"][wrt][wrt]
        return self.judged(entry, result.warnings)

    def judged(self, entry, notes):
        reference = self.reference
        if not self.agrees(entry, reference):
            reference = self.refined
        if self.agrees(entry, reference):
            name = "answered"
        else:  # A warning about the output's value says nothing of its gradient.
            name = "warned" if any(not note.startswith("y:") for note in notes) else "wrong"
        found = f"{entry['value']:.6g} ± {entry['stderr']:.2g} by {entry['method']}"
        is_flat = abs(reference.value) <= 1e-9 * reference.size
        return Verdict(
            name,
            f"{found} against {reference}; {notes}",
            np.inf if is_flat else self.tolerance(entry, reference) / abs(reference.value),
            tuple(note for note in notes if "audit" in note),
        )

    def tolerance(self, entry, reference):
        # No error bar can allow for an ordinary outcome too rare to occur among the samples.
        unseen = Z_LIMIT * reference.size / self.samples
        return Z_LIMIT * np.hypot(entry["stderr"], reference.stderr) + reference.bias + unseen

    def agrees(self, entry, reference):
        return abs(entry["value"] - reference.value) <= self.tolerance(entry, reference) < np.inf


def methods_for(seed, count=1):
    """`auto`, and `count` of the named methods in rotation."""
    return ["auto", *(METHODS[(seed + k) % len(METHODS)] for k in range(count))]
