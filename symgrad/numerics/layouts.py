"""How the samples asked for become paths, regenerative cycles or parallel chains."""

from collections.abc import Sequence

from symgrad.numerics.experiment import Experiment, Job
from symgrad.numerics.moments import CHUNK, PILOT_STREAM
from symgrad.numerics.settling import SETTLING_CHAINS, warm_up_length
from symgrad.numerics.streams import Streams

FEWEST_CHAINS = 64


def static_layout(experiment: Experiment, job: Job) -> Job:
    """A static model's block is over so soon that seeding each one would show in its time."""
    return {"chunk": 4 * CHUNK}


def stopping_layout(experiment: Experiment, job: Job) -> Job:
    """A few paths go first, so that a process that never stops is found out quickly."""
    experiment.bound(job)[0](Streams(job["seed"], PILOT_STREAM, 1), 64)
    return {}


def cycle_layout(experiment: Experiment, job: Job) -> Job:
    """The number of cycles is fixed first, since stopping at a count of steps would bias it."""
    stopping_layout(experiment, job)
    paths, watch = experiment.bound(job)
    paths(Streams(job["seed"], PILOT_STREAM, 2), 4096)
    return {"size": max(round(job["samples"] * 4096 / watch.steps), 2), "pilot": 4096}


def chain_layout(states: Sequence[int], limit: float, experiment: Experiment, job: Job) -> Job:
    """Independent chains are the batches. Each is warmed up, and then averaged."""
    paths = experiment.bound(job | {"lengths": (limit, 0)})[0]
    sums = paths.running_sums(Streams(job["seed"], PILOT_STREAM, 1), SETTLING_CHAINS, states)
    warm_up = warm_up_length(sums, limit)
    chains = max(job["samples"] // (4 * warm_up), FEWEST_CHAINS)
    length = -(-job["samples"] // chains)
    chunk = min(max(-(-chains // 8), 1024), 4096)
    return {"size": chains, "chunk": chunk, "lengths": (warm_up + length, warm_up), "pilot": 64}
