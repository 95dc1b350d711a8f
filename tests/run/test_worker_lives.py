"""Workers end with their parent, are replaced when killed, and start wherever symgrad is called."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import psutil
import pytest

import symgrad as sg
from symgrad.run import workers
from tests.support import model_path, run_json

ARGUMENTS = ["estimate", str(model_path("reliability")), "--method", "score"]
forks = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the workers are threads")


def start(samples):
    command = [sys.executable, "-m", "symgrad", *ARGUMENTS, "-n", samples, "--workers", "2"]
    return psutil.Popen([*command, "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@forks
@pytest.mark.parametrize("ending", [signal.SIGTERM, getattr(signal, "SIGKILL", signal.SIGTERM)])
def test_workers_end_with_their_parent(ending):
    with start("1e10") as parent:
        wait_until(lambda: len(parent.children()) == 2)
        children = parent.children()
        parent.send_signal(ending)
        try:
            wait_until(lambda: all(map(has_ended, children)))
        finally:
            for child in children:
                if not has_ended(child):
                    child.kill()


@forks
def test_a_killed_workers_chunks_are_run_again_with_the_same_digits():
    with start("6e7") as parent:
        wait_until(lambda: len(parent.children()) == 2)
        victim = parent.children()[0]
        wait_until(lambda: victim.cpu_times().user > 0.1)
        victim.kill()
        printed, complaints = parent.communicate(timeout=300)
    assert (parent.returncode, complaints) == (0, b"")
    assert json.loads(printed) == run_json(*ARGUMENTS, "-n", "6e7", "--workers", "2")


@pytest.fixture
def estimator(monkeypatch):
    monkeypatch.setattr(workers, "WORTH_SHARING", 0)
    return sg.load(model_path("reliability")).estimator("score")


@forks
def test_workers_that_never_live_end_in_a_message(estimator, monkeypatch):
    monkeypatch.setattr(workers, "_ON_WORKER", "import os; os._exit(1)")
    with pytest.raises(sg.InputError, match="lack of memory"):
        estimator.run(workers=2)


def test_a_run_outlives_the_users_broken_executor(estimator):
    context = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, context, os._exit, (1,)) as broken,
        pytest.warns(RuntimeWarning, match="executor is broken"),
    ):
        assert estimator.run(executor=broken) == estimator.run()


def run_with_workers(_):
    workers.WORTH_SHARING = 0
    return sg.load(model_path("reliability")).estimator("score").run(workers=2).to_dict()


@forks
def test_workers_inside_a_worker_of_multiprocessing(estimator):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(run_with_workers, [None]) == estimator.run().to_dict()


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_other_systems_start_no_process(platform, estimator, monkeypatch):
    alone = estimator.run()
    with monkeypatch.context() as other_system:
        other_system.setattr(sys, "platform", platform)
        other_system.delattr(os, "fork", raising=False)
        assert estimator.run(workers=2) == alone


def test_warnings_come_back_from_every_kind_of_worker(monkeypatch):
    monkeypatch.setattr(workers, "WORTH_SHARING", 0)
    model = sg.Model({"t": 0.001}, {"X": "gamma(t, rate=1)"}, {"y": "X"})
    estimator = model.estimator("ipa")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = estimator.run(executor=pool)
    assert any("accura" in warning for warning in remote.warnings)
    assert remote == estimator.run() == estimator.run(workers=2)


@forks
def test_a_warning_about_fork_is_not_the_estimates(monkeypatch):
    """Python 3.12 and later warn so in a process that has threads."""

    def fork(plain=os.fork):
        warnings.warn("this process is multi-threaded", DeprecationWarning, stacklevel=1)
        return plain()

    monkeypatch.setattr(workers, "WORTH_SHARING", 0)
    monkeypatch.setattr(os, "fork", fork)
    estimator = sg.Model({"t": 2.0}, {"X": "gamma(t, rate=1)"}, {"y": "X"}).estimator("ipa")
    with pytest.warns(DeprecationWarning, match="multi-threaded"):
        assert estimator.run(workers=2).warnings == []


_INTERRUPTED_AT_THE_FORK = """
import os, signal, sys
from symgrad.cli.app import main

signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))
main()
"""


@forks
def test_an_interrupt_during_the_fork_is_not_lost():
    command = [sys.executable, "-c", _INTERRUPTED_AT_THE_FORK, *ARGUMENTS, "-n", "3e8"]
    done = subprocess.run([*command, "--workers", "2", "--json"], capture_output=True, check=False)
    assert done.returncode == 130 and json.loads(done.stdout)["interrupted"]
