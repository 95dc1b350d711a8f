"""How the samples asked for become paths, regenerative cycles or parallel chains."""

import math
from collections.abc import Sequence

from symgrad.runtime.base import BiasedMethodError, Formula
from symgrad.runtime.paths.chain_pilot import ChainPilot
from symgrad.runtime.paths.returns import check_returns
from symgrad.runtime.paths.seasons import Calendar, calendar_of
from symgrad.runtime.paths.settling import settle
from symgrad.runtime.random.streams import Streams
from symgrad.runtime.simulation.experiment import Experiment, Job
from symgrad.runtime.simulation.moments import CHUNK, PILOT_STREAM

FEWEST_CHAINS = 64
TAPED_STEPS = 512  # A block is sized for paths up to about this long.
SHORTEST_DATED_PILOT = 1024  # For a process that reads step, and so may show a season late.
ENDLESS_TERM = (
    "a term in step neither repeats nor dies out within {:,.0f} steps, so the steps that were "
    "averaged may not be the long run"
)


def static_layout(experiment: Experiment, job: Job) -> Job:
    """A static model's block is over so soon that Python's calls and the seeding would show."""
    return {"chunk": 4 * CHUNK, "block": 2 * CHUNK}


def stopping_layout(experiment: Experiment, job: Job) -> Job:
    """A few paths go first, so that a process that never stops is found out quickly."""
    paths, watch = experiment.bound(job)
    paths(Streams(job["seed"], PILOT_STREAM, 1), 64)
    # Reverse mode keeps every step of a block, so long paths go fewer at a time.
    halvings = int(watch.steps // (64 * TAPED_STEPS)).bit_length()
    return {"block": max(job["block"] >> halvings, 1)} if getattr(paths, "sweep", None) else {}


def cycle_layout(states: Sequence[int], experiment: Experiment, job: Job) -> Job:
    """The number of cycles is fixed first, since stopping at a count of steps would bias it."""
    sample = experiment.bound(job)[0]
    if paths := getattr(sample, "paths", sample):  # A compiled loop reaches its limit soon enough.
        check_returns(paths, Streams(job["seed"], PILOT_STREAM, 3), 512, states)
    stopping_layout(experiment, job)
    paths, watch = experiment.bound(job)
    paths(Streams(job["seed"], PILOT_STREAM, 2), 4096)
    return {"size": max(round(job["samples"] * 4096 / watch.steps), 2), "pilot": 4096}


def chain_layout(
    states: Sequence[int],
    limit: float,
    experiment: Experiment,
    job: Job,
    step_terms: Formula | None = None,
) -> Job:
    """Independent chains are the batches. Each is warmed up, and then averaged over whole periods.

    `step_terms` gives the parts of the process that depend on the step and not on chance.
    """
    calendar = calendar_of(step_terms, job["values"], limit) if step_terms else Calendar()
    # At a window of 1, the columns are plain sums.
    sample = experiment.bound(job | {"lengths": (1, 0)})[0]
    streams = Streams(job["seed"], PILOT_STREAM, 1)
    pilot = ChainPilot(getattr(sample, "paths", sample), streams, states)
    pilot.run_to(calendar.onset)
    least = int(min(SHORTEST_DATED_PILOT, limit / 4)) if step_terms else 0
    settled = settle(pilot, calendar.season, least, limit)
    if settled is None:
        raise BiasedMethodError(unsettled_message(calendar, pilot.step, limit))
    warm_up, (period, misfit), sizes, swings = settled
    # Each half is whole periods too, and covers the short ones that are too faint to be seen.
    unit = 2 * math.lcm(period, 12 if period <= 12 else 2)
    length = unit * math.ceil(min(4 * warm_up, job["samples"] / FEWEST_CHAINS) / unit)
    chains = max(math.ceil(job["samples"] / length), FEWEST_CHAINS)
    return {
        "size": chains,
        "chunk": min(max(-(-chains // 8), 1024), 4096),
        "pilot": 64,
        "lengths": (warm_up + length, warm_up),
        "misfit": misfit,
        "swings": [float(swing) for swing, _ in experiment.by_column(swings)],
        # Where the period is rough, a state does not come back to quite the same value.
        "watched_states": [] if misfit else states,
        "tolerances": (1e-7 * sizes + 8 * misfit * swings).tolist(),
        "doubts": [ENDLESS_TERM.format(limit)] if calendar.endless else [],
    }


def unsettled_message(calendar: Calendar, steps: int, limit: float) -> str:
    if steps == calendar.onset and calendar != Calendar():
        return (
            f"the terms in step take {calendar.onset:,} steps to become regular and then repeat "
            f"every {calendar.season.period:,}, too long for a limit of {limit:,.0f} steps. "
            "Raise --max-steps."
        )
    return (
        f"the process does not settle within {limit:,.0f} steps. It is unstable, like a queue with "
        "load 1 or more, or forgets its start or repeats too slowly. Check it, or raise "
        "--max-steps."
    )
