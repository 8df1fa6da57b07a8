"""The answers whose pickles name private modules. Release 0.2.0 wrote 0.2.0/answers.pickle.xz."""

import scipy.stats

import replicaq as rq


def answers():
    system = rq.System(servers=10, arrival_rate=5, policy=rq.JSQ(2))
    quick = {"precision": 0.1, "seed": 1}
    drawn = system.replace(service=scipy.stats.gamma(2, scale=0.5))
    return [
        rq.simulate(drawn, jobs=5_000, seed=1),
        rq.compare({"a": system, "b": system.replace(policy=rq.Random())}, **quick),
        rq.optimize(system, {"policy.d": [1, 2]}, minimize="p90", **quick),
        rq.theory.mean_field(system.replace(policy=rq.Redundancy(2))),
    ]
