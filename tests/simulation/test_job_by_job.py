"""The engines against the plain simulator, and against each other, on replayed traces."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replicaq as rq
from plain_simulator import PlainSimulator

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")

# Few, round values, so that ties are common and floats are exact.
TIMES = st.sampled_from([0, 0.5, 1, 2, math.inf])
COSTS = st.sampled_from([0, 0.5, 2])
SIZES = [1, 2, 0, 0.5, 3, 1.5, 4]
GAPS = [0.5, 0, 0, 1, 0.25, 2]


def emptiest_two(queue_lengths, workloads):
    return sorted(range(len(workloads)), key=lambda i: (queue_lengths[i], workloads[i] > 1.3))[:2]


POLICIES = {
    "Random": lambda d: st.just(rq.Random()),
    "JSQ": lambda d: st.just(rq.JSQ(d)),
    "JSW": lambda d: st.just(rq.JSW(d)),
    "JIQ": lambda d: st.just(rq.JIQ()),
    "JTQ": lambda d: st.builds(rq.JTQ, st.just(d), TIMES),
    "RIQ": lambda d: st.just(rq.RIQ(d)),
    "complete": lambda d: st.builds(
        rq.Redundancy, st.just(d), needed=st.integers(1, d), cancel_delay=TIMES, cancel_cost=COSTS
    ),
    "start": lambda d: st.builds(
        rq.Redundancy, st.just(d), cancel=st.just("start"), needed=st.integers(1, d)
    ),
    "never": lambda d: st.builds(
        rq.Redundancy, st.just(d), cancel=st.just("never"), needed=st.integers(1, d)
    ),
    "Threshold": lambda d: st.builds(
        rq.Threshold,
        TIMES,
        st.just(d),
        on=st.sampled_from(["workload", "queue"]),
        cancel_delay=TIMES,
        cancel_cost=COSTS,
    ),
    "Timed": lambda d: st.lists(TIMES, min_size=2, max_size=2).map(
        lambda timers: rq.TimedReplicas(d, max(timers), min(timers))
    ),
    "Small": lambda d: st.builds(rq.ReplicateSmall, st.just(d), TIMES),
    "Hedged": lambda d: st.builds(rq.Hedged, st.just(d), TIMES),
    "Custom": lambda d: st.just(rq.Custom(emptiest_two, d)),
}
DISCIPLINES = ["fcfs", "lcfs", "ros", "ps", "las", "plcfs", "srpt", "lrf", "mrf"]


@st.composite
def cases(draw, policy_name, discipline):
    servers = draw(st.sampled_from([3, 2, 4, 1]))
    policy = draw(
        POLICIES[policy_name](draw(st.sampled_from([2, 3, 4, 1]).map(lambda d: min(d, servers))))
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    jobs, width = 16 - draw(st.integers(0, 15)), policy.d or servers
    options = {"speeds": rng.choice([1, 2, 0.5], servers) if draw(st.booleans()) else None}
    choices = DISCIPLINES
    if discipline == "priority" or draw(st.integers(0, 3)) == 3:
        sets = [rng.permutation(servers)[: rng.integers(policy.d or 1, servers + 1)] for _ in "abc"]
        options["job_types"] = [
            rq.JobType(each, share, rng.choice([1, 2], len(each)))
            for each, share in zip(sets, [0.25, 0.25, 0.5], strict=True)
        ]
        choices = [*DISCIPLINES, rq.Priority([2, 0])]
    if discipline == "mixed":
        discipline = [choices[i] for i in rng.integers(len(choices), size=servers)]
    elif discipline == "priority":
        discipline = rq.Priority(rng.permutation(3)[: rng.integers(1, 4)])
    system = rq.System(servers=servers, policy=policy, discipline=discipline, **options)
    single = policy_name == "JIQ" or draw(st.booleans())
    sizes = rng.choice(SIZES, (jobs, 1 if single else width))
    fixed = not (system.job_types or policy_name == "JIQ")
    candidates = [rng.permutation(servers)[:width] for _ in range(jobs)] if fixed else None
    return system, rq.Trace(np.cumsum(rng.choice(GAPS, jobs)), sizes, candidates)


def drawn_candidates(system, trace):
    """The source ignores the policy, so one that replicates everywhere logs its draws."""
    probe = system.replace(policy=rq.Redundancy(system.policy.d), discipline="fcfs")
    log = rq.simulate(probe, trace=trace, seed=1, record=["hyperedges"]).hyperedges
    return [log["server"][log["job"] == job].tolist() for job in range(len(trace))]


def replay(system, trace, result):
    log = result.hyperedges
    choices = dict(enumerate(result.jobs["server"].tolist()))
    choices |= dict(
        zip(
            zip(log["job"].tolist(), log["server"].tolist(), strict=True),
            zip(log["start"].tolist(), log["end"].tolist(), strict=True),
            strict=True,
        )
    )
    plain = PlainSimulator(system, choices)
    candidates = (
        drawn_candidates(system, trace) if trace.servers is None else trace.servers.tolist()
    )
    for job, servers in enumerate(candidates):
        job_type = result.jobs["type"][job] if system.job_types else 0
        speeds = np.ones(system.servers) if system.speeds is None else system.speeds.copy()
        if system.job_types:
            speeds[system.job_types[job_type].servers] *= system.job_types[job_type].speeds
        sizes = np.resize(trace.sizes[job], len(servers))
        plain.arrive(trace.times[job], servers, sizes, speeds[servers], job_type)
    plain.run_until(math.inf)
    return plain.jobs


def check(system, trace):
    result = rq.simulate(system, trace=trace, seed=1, record=["jobs", "hyperedges"])
    jobs = replay(system, trace, result)
    departures = [math.nan if job.departure is None else float(job.departure) for job in jobs]
    exact = not {"ps", "las"} & set(system._disciplines)
    np.testing.assert_allclose(result.jobs["departure"], departures, rtol=0 if exact else 1e-12)
    waits = [
        float(min(r.start for r in job.replicas if r.start is not None) - job.arrival)
        for job in jobs
        if job.departure is not None
    ]
    assert result.waiting_time.mean == pytest.approx(np.mean(waits), abs=1e-12)

    fastest = rq.simulate(system, trace=trace, seed=1, record=["jobs"])
    np.testing.assert_array_equal(fastest.jobs["departure"], result.jobs["departure"])
    # Without records the event engine takes its plain path.
    unrecorded = rq.simulate(system, trace=trace, seed=1, engine="event")
    for name in ("response_time", "waiting_time", "workload", "queue_length", "utilization"):
        expected = pytest.approx(getattr(result, name).mean, abs=1e-12, nan_ok=True)
        assert getattr(fastest, name).mean == expected, name
        assert getattr(unrecorded, name).mean == expected, name


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=25)
@given(data=st.data())
def test_fcfs(policy, data):
    check(*data.draw(cases(policy, "fcfs")))


@pytest.mark.parametrize("discipline", [*DISCIPLINES[1:], "priority", "mixed"])
@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=3)
@given(data=st.data())
def test_disciplines(policy, discipline, data):
    check(*data.draw(cases(policy, discipline)))


@pytest.mark.slow
@pytest.mark.parametrize("discipline", [*DISCIPLINES, "priority", "mixed"])
@settings(max_examples=200)
@given(data=st.data())
def test_many_more(discipline, data):
    check(*data.draw(cases(data.draw(st.sampled_from(list(POLICIES))), discipline)))
