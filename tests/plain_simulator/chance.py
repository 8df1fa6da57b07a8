"""What an engine drew, read from its records. Each draw is checked to be a possible one."""

import collections
import functools
import math

import replicaq as rq
from replicaq import _core
from replicaq._simulation.plan.request import make_plan
from replicaq._simulation.run.spec import make_setup

Row = collections.namedtuple("Row", "server arrival start end fate")


def close(a, b):
    return math.isclose(a, b, rel_tol=1e-12, abs_tol=1e-12)


class Chance:
    def __init__(self, result, trace):
        self.system, self.seed, self.trace = result.system, result.seed, trace
        self.types = result.jobs["type"].tolist() if self.system.job_types else [0] * len(trace)
        log = result.hyperedges
        self.rows = collections.defaultdict(list)
        retries = log.get("retry", 0 * log["job"])
        tries = zip(log["job"].tolist(), retries.tolist(), strict=True)
        for key, *row in zip(tries, *(log[name].tolist() for name in Row._fields), strict=True):
            self.rows[key].append(Row(*row))
        self.drawn = functools.cache(self._drawn)

    def _drawn(self, count):
        """Each job's candidates. A seed fixes them, so a policy that uses them all logs them."""
        if self.trace.servers is not None:
            return self.trace.servers.tolist()
        system = self.system
        probe = rq.System(
            servers=system.servers, job_types=system.job_types, policy=rq.Redundancy(count)
        )
        trace = rq.Trace(self.trace.times, 0 * self.trace.times)
        log = rq.simulate(probe, trace=trace, seed=self.seed, record=["hyperedges"]).hyperedges
        candidates = [[] for _ in range(len(trace))]
        for job, server in zip(log["job"].tolist(), log["server"].tolist(), strict=True):
            candidates[job].append(server)
        return candidates

    def still_to_send(self, owner):
        """The servers of the replicas that the engine sent for a try, and we have not."""
        sent = {replica.server for replica in owner.replicas}
        rows = self.rows[owner.job.index, owner.retry]
        return [row.server for row in rows if row.server not in sent]

    def next_in_random_order(self, waiting, now):
        rows = {r: self._row(r) for r in waiting}
        chosen = [r for r in waiting if close(rows[r].start, now)]
        # It may wait for an instant, if all that it holds is about to be cancelled.
        doomed = all(close(row.end, now) for row in rows.values())
        assert chosen or doomed, "a random-order server idled beside a waiting replica"
        # Of those that start at one instant, all but the last also leave at it.
        chosen.sort(key=lambda r: (rows[r].end, r.owner.job.index))
        return chosen[:1]

    def _row(self, replica):
        job, retry = replica.owner.job.index, replica.owner.retry
        rows = [row for row in self.rows[job, retry] if row.server == replica.server]
        assert rows, f"the engine did not send job {job} to server {replica.server}"
        return rows[0]

    def backoff(self, job, now, distribution):
        """Before a job's next try, from a `Discrete` distribution."""
        rows = self.rows[job.index, len(job.tries)]
        assert rows, f"the engine did not retry job {job.index}"
        possible = [value for value in distribution.values if close(now + value, rows[0].arrival)]
        assert possible, f"job {job.index} failed at {now} and was retried at {rows[0].arrival}"
        return possible[0]

    def pause_phases(self):
        """For each server: whether it starts paused, and when it first switches."""
        plan = make_plan(self.system, trace=self.trace, seed=self.seed)
        phases, clock = _core.pause_phases(make_setup(plan), self.seed, 0), plan.clock
        return [(paused, clock.start + clock.duration(time)) for paused, time in phases]
