"""The models' rules, in exact fractions and with no regard for speed. It shares no code with the
engines: it keeps every replica, and finds an FCFS workload by running a copy of itself to the end.
"""

import copy
import math
from dataclasses import dataclass, field
from fractions import Fraction

import replicaq as rq


def exact(value):
    return value if value == math.inf else Fraction(value)


@dataclass(eq=False)
class Job:
    index: int
    arrival: Fraction
    type: int
    replicas: list = field(default_factory=list)
    sent: int = 0
    departure: Fraction | None = None


@dataclass(eq=False)
class Replica:
    job: Job
    position: int
    server: int
    size: Fraction
    served: Fraction = Fraction(0)
    start: Fraction | None = None
    since: Fraction | None = None  # in service without a break
    redundancy: int = 0
    finished: bool = False


class PlainSimulator:
    """`choices` replays chance: {job: server} for JIQ, {(job, server): (start, end)} for ros."""

    def __init__(self, system, choices=None):
        self.policy, self.choices = system.policy, choices
        each = system.discipline
        self.disciplines = each if isinstance(each, tuple) else (each,) * system.servers
        self.queues = [[] for _ in range(system.servers)]  # oldest first
        self.blocked = [Fraction(0)] * system.servers
        self.timers = []  # (time, stage, action, argument)
        self.now = Fraction(0)
        self.jobs = []
        self.cancel = getattr(self.policy, "cancel", "complete")
        if isinstance(self.policy, rq.TimedReplicas):
            self.cancel = "never"
        self.needed = getattr(self.policy, "needed", 1)

    def workloads(self):
        if set(self.disciplines) != {"fcfs"} or isinstance(self.policy, rq.Hedged):
            return [
                sum(r.size - r.served for r in queue) + max(blocked - self.now, 0)
                for queue, blocked in zip(self.queues, self.blocked, strict=True)
            ]
        future = copy.copy(self)
        future.queues, future.blocked, future.timers = copy.deepcopy(
            (self.queues, self.blocked, self.timers)
        )
        free = [self.now] * len(self.queues)
        while (time := future.next_event()) < math.inf:
            for server, queue in enumerate(future.queues):
                if queue or future.blocked[server] > future.now:
                    free[server] = time
            future.run_until(time)
        return [time - self.now for time in free]

    def route(self, job, servers, job_size):
        policy, everyone = self.policy, list(range(len(servers)))
        lengths = [len(self.queues[server]) for server in servers]
        match policy:
            case rq.Redundancy() | rq.TimedReplicas() | rq.Hedged() | rq.Random():
                return everyone
            case rq.ReplicateSmall():
                return everyone if job_size <= policy.max_size else [0]
            case rq.JSQ():
                return [lengths.index(min(lengths))]
            case rq.JIQ():
                chosen = servers.index(self.choices[job.index])
                assert lengths[chosen] == 0 or min(lengths) > 0, "JIQ passed over an idle server"
                return [chosen]
            case rq.Threshold(on="queue"):
                return [i for i in everyone if lengths[i] <= policy.r] or [0]
        everywhere = self.workloads()
        workloads = [everywhere[server] for server in servers]
        match policy:
            case rq.JSW():
                return [workloads.index(min(workloads))]
            case rq.JTQ():
                return [i for i in everyone if workloads[i] <= policy.threshold][:1] or [0]
            case rq.Custom():
                return sorted(policy.route(lengths, workloads))
        return [i for i in everyone if workloads[i] <= getattr(policy, "r", 0)] or [0]

    def arrive(self, time, servers, sizes, speeds, job_type=0):
        self.run_until(exact(time))
        job = Job(len(self.jobs), self.now, job_type)
        self.jobs.append(job)
        for i in self.route(job, servers, sizes[0]):
            job.replicas.append(Replica(job, i, servers[i], exact(sizes[i]) / exact(speeds[i])))
        if isinstance(self.policy, rq.Hedged):
            self.send(job.replicas[:1])
            self.timers.append((self.now + exact(self.policy.delay), "late", "hedge", job))
        else:
            self.send(job.replicas)
        if isinstance(self.policy, rq.TimedReplicas):
            for replica in job.replicas:
                patience = self.policy.t2 if replica.position else self.policy.t1
                self.timers.append((self.now + exact(patience), "late", "expire", replica))
        self.settle()

    def send(self, replicas):
        for replica in replicas:
            replica.job.sent += 1
            self.queues[replica.server].append(replica)
        for replica in replicas:
            replica.redundancy = replica.job.sent

    def remove(self, replica):
        queue = self.queues[replica.server]
        if replica not in queue:
            return
        queue.remove(replica)
        cost = exact(getattr(self.policy, "cancel_cost", 0))
        if cost and replica.since is not None and replica.since < self.now:
            self.blocked[replica.server] = self.now + cost
            for other in queue:
                other.since = None

    def to_serve(self, server):
        queue, discipline = self.queues[server], self.disciplines[server]
        if not queue or self.blocked[server] > self.now:
            return []
        if discipline in ("fcfs", "lcfs", "ros") and (
            busy := [r for r in queue if r.since is not None]
        ):
            return busy
        match discipline:
            case "fcfs":
                return queue[:1]
            case "lcfs" | "plcfs":
                return queue[-1:]
            case "ps":
                return list(queue)
            case "las":
                return [r for r in queue if r.served == min(other.served for other in queue)]
            case "ros":
                logged = {r: self.choices[r.job.index, server] for r in queue}
                chosen = [r for r in queue if math.isclose(logged[r][0], self.now, abs_tol=1e-9)]
                # It may wait for an instant, if all that it holds is about to be cancelled.
                doomed = all(math.isclose(logged[r][1], self.now, abs_tol=1e-9) for r in queue)
                assert chosen or doomed, "a random-order server idled beside a waiting replica"
                return sorted(chosen, key=lambda r: logged[r][1])[:1]
            case "srpt":
                return [min(queue, key=lambda r: r.size - r.served)]
            case "lrf":
                return [min(queue, key=lambda r: r.redundancy)]
            case "mrf":
                return [max(queue, key=lambda r: r.redundancy)]
        order = list(discipline.order)
        return [min(queue, key=lambda r: [*order, r.job.type].index(r.job.type))]

    def serve(self):
        """Let the servers choose. Under cancel on start, only the oldest new start is made."""
        wanted = [self.to_serve(server) for server in range(len(self.queues))]
        fresh = [r for chosen in wanted for r in chosen if r.start is None]
        first = min(fresh, key=lambda r: (r.job.index, r.position), default=None)
        for server, chosen in enumerate(wanted):
            if self.cancel == "start" and first is not None and server != first.server:
                continue
            for replica in self.queues[server]:
                if replica not in chosen:
                    replica.since = None
                elif replica.since is None:
                    replica.since = self.now
                    replica.start = self.now if replica.start is None else replica.start
        if self.cancel == "start" and first is not None:
            unstarted = [r for r in first.job.replicas if r.start is None]
            if len(first.job.replicas) - len(unstarted) == self.needed:
                for replica in unstarted:
                    self.remove(replica)
        return bool(fresh)

    def finish(self):
        ended = [r for q in self.queues for r in q if r.since is not None and r.served == r.size]
        for replica in ended:
            self.queues[replica.server].remove(replica)
            replica.finished = True
        for job in sorted({r.job for r in ended}, key=lambda job: job.index):
            if job.departure is None and sum(r.finished for r in job.replicas) >= self.needed:
                job.departure = self.now
                if self.cancel == "complete":
                    delay = exact(getattr(self.policy, "cancel_delay", 0))
                    self.timers.append((self.now + delay, "early", "cancel", job))
        return bool(ended)

    def end_timer(self, stage):
        timer = next((t for t in self.timers if t[0] == self.now and t[1] == stage), None)
        if timer is None:
            return False
        self.timers.remove(timer)
        match timer[2:]:
            case "cancel", job:
                for replica in job.replicas:
                    self.remove(replica)
            case "hedge", job if job.departure is None:
                self.send(job.replicas[1:])
            case "expire", replica if replica.start is None:
                self.remove(replica)
        return True

    def settle(self):
        while self.finish() or self.end_timer("early") or self.serve() or self.end_timer("late"):
            pass

    def next_event(self):
        times = [timer[0] for timer in self.timers] + [t for t in self.blocked if t > self.now]
        for queue, discipline in zip(self.queues, self.disciplines, strict=True):
            running = [r for r in queue if r.since is not None]
            for replica in running:
                goals = [replica.size]
                if discipline == "las":
                    goals += [r.served for r in queue if r.served > replica.served]
                times.append(self.now + (min(goals) - replica.served) * len(running))
        return min(times, default=math.inf)

    def run_until(self, end):
        while self.now < end and (time := min(self.next_event(), end)) < math.inf:
            for queue in self.queues:
                running = [r for r in queue if r.since is not None]
                for replica in running:
                    replica.served += (time - self.now) / len(running)
            self.now = time
            self.settle()
