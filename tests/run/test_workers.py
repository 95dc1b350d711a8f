"""The digits are the same wherever the chunks run."""

import json
import multiprocessing
import os
import pty
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import symgrad as sg
from tests.support import model_path, run, run_json

RELIABILITY = model_path("reliability")
COMMAND = [sys.executable, "-m", "symgrad", "estimate", str(RELIABILITY), "--method", "score"]


@pytest.mark.parametrize(
    ("name", "samples"), [("reliability", 500_000), ("selling", 100_000), ("tandem", 10_000_000)]
)
def test_workers_change_no_digit(name, samples, monkeypatch):
    monkeypatch.setattr("symgrad.run.workers.WORTH_SHARING", 0)
    estimator = sg.load(model_path(name)).estimator("glr")
    alone = estimator.run(samples=samples, seed=5).to_dict()
    assert estimator.run(samples=samples, seed=5, workers=2).to_dict() == alone
    with ThreadPoolExecutor(3) as executor:
        assert estimator.run(samples=samples, seed=5, executor=executor).to_dict() == alone
    assert estimator.run(samples=samples, seed=6).to_dict()["outputs"] != alone["outputs"]


def test_a_worker_needs_no_symgrad():
    estimator = sg.load(RELIABILITY).estimator("mvd")
    hide = ("import sys; sys.modules.update(symgrad=None, sympy=None)", {})
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), exec, hide) as executor:
        assert estimator.run(samples=100_000, executor=executor) == estimator.run(samples=100_000)
        tied = sg.Model({"theta": 3.0}, {"N": "poisson(3)"}, {"y": "N <= theta"})
        with pytest.raises(sg.NotApplicableError, match="met exactly"):
            tied.estimate(samples=1000, method="ipa", executor=executor)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each a process that nothing restarts."""
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--local-directory", str(tmp_path)]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
                yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_digits(cluster):
    client, workers = cluster
    arguments = ("estimate", RELIABILITY, "--method", "mvd", "-n", "3e7")
    ended = threading.Event()

    def end_a_busy_worker():
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            queues = client.processing()
            if len(queues) == 2 and all(queues.values()):
                workers[0].kill()
                ended.set()
                return
            time.sleep(0.02)

    killer = threading.Thread(target=end_a_busy_worker)
    killer.start()
    found = run_json(*arguments, "--scheduler", client.scheduler.address)
    assert ended.is_set()
    killer.join()
    assert found == run_json(*arguments)


def test_a_cluster_hands_back_the_warnings(cluster):
    estimator = sg.Model({"t": 0.001}, {"X": "gamma(t, rate=1)"}, {"y": "X"}).estimator("ipa")
    found = estimator.run(samples=100_000, executor=cluster[0].get_executor(pure=False))
    assert any("accura" in warning for warning in found.warnings)
    assert found == estimator.run(samples=100_000)


def test_a_bad_scheduler_address_is_an_input_error():
    result = run("estimate", RELIABILITY, "--scheduler", "nonsense://127.0.0.1")
    assert result.exit_code == 2 and "--scheduler" in result.stderr


@pytest.mark.parametrize("workers", [1, 2])
def test_a_terminal_shows_progress_and_an_interrupt_prints_the_estimate_so_far(workers):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "-n", "1e10", "--json", "--workers", str(workers)]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment,
        start_new_session=True,
        # A suite that was started in the background would pass on that it ignores the signal.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"Sampling" not in shown:
            shown += os.read(screen, 4096)
        os.killpg(process.pid, signal.SIGINT)
        try:
            found = json.loads(process.communicate(timeout=120)[0])
        finally:
            process.kill()  # Or a lost interrupt would stall the suite.
    os.close(screen)
    assert process.returncode == 130 and found["interrupted"]
    assert 0 < found["samples"] < 1e10
    life = found["outputs"]["life"]
    assert life["value"] == pytest.approx(0.3917749, abs=5 * life["stderr"])
