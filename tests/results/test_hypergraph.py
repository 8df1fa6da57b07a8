import numpy as np
import pytest

import replicaq as rq

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")

TRACE = rq.Trace([0, 1, 2, 3], [9, 8, 2, 7], servers=[[0, 1], [1, 2], [4, 3], [1, 0]])


def snapshots(discipline="fcfs", **options):
    system = rq.System(servers=6, policy=rq.Redundancy(2), discipline=discipline)
    return rq.simulate(system, trace=TRACE, snapshots=[3, 4], **options).snapshots


@pytest.mark.parametrize("engine", ["workload", "event"])
def test_a_worked_example(engine):
    taken = snapshots(engine=engine)
    graph = taken.hypergraph(0, 0)
    assert graph.edges == {0: (0, 1), 1: (1, 2), 2: (3, 4), 3: (0, 1)}
    assert graph.place.tolist() == [0, 0, 1, 0, 0, 0, 1, 2]
    assert graph.degrees.tolist() == taken.queue_length[0, 0].tolist() == [2, 3, 1, 1, 1, 0]
    assert graph.incidence().toarray().T.tolist() == [
        [1, 1, 0, 0, 0, 0],
        [0, 1, 1, 0, 0, 0],
        [0, 0, 0, 1, 1, 0],
        [1, 1, 0, 0, 0, 0],
    ]
    pairs = {(0, 1), (2, 6 + 1), (3, 4), (6 + 0, 12 + 1)}
    entries = set(zip(*graph.dependency_matrix().nonzero(), strict=True))
    assert entries == pairs | {(b, a) for a, b in pairs}
    assert [part.tolist() for part in graph.components()] == [[0, 1, 2], [3, 4], [5]]
    assert taken.hypergraph(0, 1).jobs.tolist() == [0, 1, 3]


@pytest.mark.parametrize(
    ("discipline", "order"),
    [("fcfs", [0, 1, 3]), ("lcfs", [0, 3, 1]), ("plcfs", [3, 1, 0]), ("srpt", [0, 3, 1])],
)
def test_places_follow_the_discipline(discipline, order):
    graph = snapshots(discipline).hypergraph(0, 0)
    here = graph.server == 1
    assert graph.job[here][np.argsort(graph.place[here])].tolist() == order


def test_exports():
    graph = snapshots().hypergraph(0, 0)
    assert graph.to_xgi().edges.members(dtype=dict) == {j: set(s) for j, s in graph.edges.items()}
    bipartite = graph.to_networkx()
    assert (len(bipartite), bipartite.size()) == (10, 8)
    assert bipartite.edges[("server", 1), ("job", 3)]["place"] == 2


def test_watched_servers():
    taken = snapshots(watch=[2, 0])
    assert taken.queue_length[0, 0].tolist() == [1, 2]
    assert taken.hypergraph(0, 0).edges == {0: (0,), 1: (2,), 3: (0,)}


def test_an_empty_system():
    graph = rq.simulate(rq.System(servers=2), trace=rq.Trace([1], [1]), snapshots=[0.5])
    graph = graph.snapshots.hypergraph()
    assert (graph.edges, graph.incidence().shape, graph.dependency_matrix().nnz) == ({}, (2, 0), 0)


@pytest.mark.parametrize("discipline", ["fcfs", "ros", "ps", "las", "mrf"])
def test_snapshots_agree_with_the_log_of_replicas(discipline):
    system = rq.System(servers=30, load=0.8, policy=rq.Hedged(3, 0.5), discipline=discipline)
    result = rq.simulate(
        system, horizon=40, replications=2, snapshots=[20, 40], record=["hyperedges"], seed=1
    )
    log = result.hyperedges
    for replication, index in np.ndindex(2, 2):
        graph = result.snapshots.hypergraph(replication, index)
        live = (log["arrival"] <= graph.time) & (graph.time < log["end"])
        live &= log["replication"] == replication
        logged = sorted(zip(log["job"][live], log["server"][live], strict=True))
        assert logged == list(zip(graph.job, graph.server, strict=True))


def test_a_wrong_index_is_refused():
    with pytest.raises(ValueError, match="index=2"):
        snapshots().hypergraph(0, 2)
