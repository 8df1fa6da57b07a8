"""Default runs of sound systems seldom warn."""

import itertools
import warnings

import numpy as np
import pytest

import replicaq as rq
from whole_systems.drawing import draw


def is_sound(system):
    """Whether it has one steady state with room to spare, by a count that uses no diagnosis.

    No server is over 80% full even if every try of every job leaves it a whole replica. A timeout
    lets most jobs through, and the rules run at compiled speed.
    """
    timeout, types = system.timeout, system.job_types or [rq.JobType(range(system.servers), 1)]
    if system._uses("route") or system._uses("user_rule") or (system.policy._candidates or 1) > 9:
        return False
    if timeout is not None and timeout.after < 3:
        return False
    dispatch, each = system.policy._dispatch(), np.zeros(system.servers)
    for kind in types:
        copies = 1 if dispatch.routing.sends_one else system.policy.d or len(kind.servers)
        for place, server in enumerate(kind.servers):
            speed = 1 if kind.speeds is None else kind.speeds[place]
            size = system._mean_size / speed + dispatch.cancel_cost
            each[server] += system._rate * kind.probability * copies / len(kind.servers) * size
    speeds = 1 if system.speeds is None else system.speeds
    running = 1.0
    if system.pauses is not None:
        every, length = (getattr(part, "mean", part) for part in vars(system.pauses).values())
        running = every / (every + length)
    tries = 1 if timeout is None else 1 + timeout.retries
    return (tries * each / speeds / system.workers / running).max() < 0.8


def sound_systems(count, most_servers):
    drawn = (draw(f"sound {seed}", most_servers=most_servers).system for seed in itertools.count())
    at_a_load = (
        each if each.load and each.load < 0.9 else each.replace(load=0.3) for each in drawn
    )
    return itertools.islice(filter(is_sound, at_a_load), count)


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_at_most_one_default_run_in_fifty_warns():
    count, alarms = 300, 0
    for seed, system in enumerate(sound_systems(count, 10_000)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rq.ReplicaqWarning)
            result = rq.simulate(system, seed=seed, threads=1)
        if result.warnings:
            alarms += 1
            print(str(result).splitlines()[0], *result.warnings)
    print(f"{alarms} of {count} warn")
    assert alarms <= count / 50


def test_the_first_run_of_the_readme_stays_short():
    system = rq.System(servers=10_000, load=0.7, policy=rq.Redundancy(2))
    assert rq.simulate(system, seed=1).arrivals < 1_400_000
