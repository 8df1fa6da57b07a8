"""What is drawn is read back from the axes, and checked against results and closed forms."""

import io
import warnings

import matplotlib
import numpy as np
import pytest
from scipy import stats

import replicaq as rq
from replicaq._results.estimates import Interval

pytestmark = pytest.mark.unsanitized

SYSTEM = rq.System(servers=50, load=0.5, policy=rq.Redundancy(2))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def markers(ax, index=0):
    """x, y, and the (low, high) of each bar."""
    line, _, (bars,) = ax.containers[index]
    ends = [bar[:, 1] for bar in bars.get_segments() if len(bar)]
    return *np.array(line.get_data(), dtype=float), np.array(ends)


def lines(ax, style="-"):
    drawn = [line for line in ax.lines if line.get_linestyle() == style]
    return [np.array(line.get_data(), dtype=float) for line in drawn if len(line.get_xdata())]


def quiet(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.NotStationaryWarning)
        return function(*arguments, seed=1, **options)


@pytest.fixture(scope="module")
def result():
    return quiet(rq.simulate, SYSTEM, horizon=800, warmup=50, snapshots=range(800), replications=3)


@pytest.fixture(scope="module")
def swept():
    grid = {"policy.d": [1, 2], "load": [0.6, 0.3, 0.95]}
    return quiet(rq.sweep, SYSTEM.replace(replicas="identical"), grid, jobs=100_000)


@pytest.fixture(scope="module")
def converged():
    system = SYSTEM.replace(policy=rq.JSQ(2), load=0.8)
    return rq.convergence(system, servers=[4, 12, 36], at=[10, 15, 20], replications=80, seed=1)


def test_tail_is_the_results_and_its_line_the_closed_form(result, ax):
    assert rq.plot.tails(result, ax) is ax
    x, y, _ = markers(ax)
    assert y == pytest.approx(result.response_time.sf(x))
    ((x, y),) = lines(ax)
    assert y == pytest.approx((0.5 + 0.5 * np.exp(x)) ** -2, rel=2e-3)
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "P(response time > x)")
    assert legend(ax)[0].startswith(f"Redundancy(2): mean {result.response_time.mean:.3f} ± ")
    assert legend(ax)[1] == "mean field"


def test_independent_runs_give_the_tail_student_intervals(ax):
    runs = [rq.simulate(SYSTEM, jobs=50_000, seed=seed) for seed in range(3)]
    rq.plot.tails(runs, ax, figure="workload", floor=0.01)
    assert len(ax.containers) == 1
    x, y, bars = markers(ax)
    sample = np.array([run.workload.sf(x) for run in runs])
    interval = stats.t.interval(0.95, 2, sample.mean(axis=0), stats.sem(sample))
    assert y == pytest.approx(sample.mean(axis=0))
    assert bars == pytest.approx(np.transpose(interval))


def test_one_run_given_twice_is_not_taken_for_two(result, ax):
    rq.plot.tails([result, result], ax)
    assert [len(markers(ax, index)[2]) for index in (0, 1)] == [0, 0]


def test_prediction_of_queue_length_is_drawn_at_whole_numbers(ax):
    limit = rq.theory.mean_field(SYSTEM.replace(policy=rq.JSQ(2)))
    ((k, y),) = lines(rq.plot.tails(limit, ax, figure="queue_length"))
    assert y == pytest.approx(0.5 ** (2 ** (k + 1) - 1))


def test_theory_is_not_drawn_beside_a_trace(ax):
    trace = rq.Trace(np.arange(2000.0), np.ones(2000))
    rq.plot.tails(quiet(rq.simulate, SYSTEM, trace=trace), ax)
    assert len(legend(ax)) == 1


def test_later_calls_take_new_colours_and_labels_stay_text(result, ax):
    for label in ("_first", r"$\nonsense$"):
        rq.plot.tails({label: result}, ax, theory=False)
    assert len({container[0].get_color() for container in ax.containers}) == 2
    assert legend(ax)[0].startswith(" _first")
    ax.figure.savefig(io.BytesIO(), format="png")


def test_sweep_draws_intervals_theory_and_limits(swept, ax):
    rq.plot.sweep(swept, ax)
    table = swept.to_pandas().query("`policy.d` == 2 and load < 0.9").sort_values("load")
    x, y, bars = markers(ax, 1)
    assert x.tolist() == [0.3, 0.6, 0.95]
    assert y[:2] == pytest.approx(table["response_time"])
    assert bars == pytest.approx(table[["response_time_low", "response_time_high"]].to_numpy())
    ((x, y),) = lines(ax, "-.")
    assert len(x) > 10
    assert y == pytest.approx(1 / (1 - x))
    assert lines(ax, "--")[0][0, 0] == 1
    assert lines(ax, ":")[0][0, 0] == pytest.approx(0.81669, abs=1e-3)
    assert {"d = 1", "d = 2", "not settled", "stability limit as N → ∞"} <= set(legend(ax))
    assert ax.get_ylim()[1] < swept[-1].response_time.mean


def test_sweep_along_another_key_crosses_unstable_points(swept, ax):
    rq.plot.sweep(swept, ax, x="policy.d", quantile=0.99, theory=False)
    assert markers(ax)[1] == pytest.approx([swept[i].response_time.quantile(0.99) for i in (0, 3)])
    crosses = [line.get_xdata() for line in ax.lines if line.get_marker() == "x"]
    assert np.concatenate(crosses).tolist() == [2]
    assert ax.get_ylabel() == "99% quantile of response time"


@pytest.mark.parametrize("limit", [0.7, rq.Estimate(0.7, Interval(0.69, 0.71)), lambda _: 0.7])
def test_given_limit_is_scaled_to_the_arrival_rate(limit, ax):
    system = SYSTEM.replace(service=rq.Exponential(2))
    swept = quiet(rq.sweep, system, {"arrival_rate": [2, 5]}, jobs=5000)
    rq.plot.sweep(swept, ax, figure="utilization", limit=limit, theory=False)
    assert lines(ax, "--")[0][0, 0] == pytest.approx(0.7 * 50 / 2)


def test_sweep_over_words_names_its_ticks(ax):
    grid = {("policy", "load"): [(rq.JSQ(2), 0.2), (rq.JIQ(), 0.3)]}
    rq.plot.sweep(quiet(rq.sweep, SYSTEM, grid, jobs=5000), ax, x="policy")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["JSQ(2)", "JIQ()"]
    assert len(ax.containers) == 1


def test_queues_show_paths_mean_warmup_and_theory(result, ax):
    rq.plot.queues(result, ax, figure="workload", paths=2)
    *paths, mean = lines(ax)
    states = result.snapshots.workload
    assert np.array([y for _, y in paths]) == pytest.approx(states[0, :, :2].T)
    assert mean[1] == pytest.approx(states.mean(axis=(0, 2)))
    assert "warm-up, cut at 50" in legend(ax)
    assert lines(ax, "--")[0][1, 0] == pytest.approx(states[:, 50:].mean(), rel=0.05)


def test_transient_is_drawn_in_order_of_time(ax):
    transient = rq.theory.transient(SYSTEM, [2, 0.5], tolerance=1e-2)
    ((x, y),) = lines(rq.plot.queues(transient, ax))
    assert x.tolist() == [0.5, 2]
    assert y.tolist() == [transient.workload[1].mean, transient.workload[0].mean]


def test_autocorrelation_of_infinite_server_queue_is_exponential_with_bartletts_band(ax):
    # With a server always idle this is M/M/∞, whose autocorrelation is exp(−lag).
    system = rq.System(servers=100, load=0.3, policy=rq.JIQ())
    run = quiet(rq.simulate, system, horizon=2020, warmup=20, snapshots=np.arange(20, 2020, 0.5))
    (lag, rho), _ = lines(rq.plot.autocorrelation(run, ax))
    band = ax.collections[0].get_paths()[0].vertices
    error = np.sqrt((1 - np.exp(-1)) / 4000)
    assert (lag[1], rho[1]) == (0.5, pytest.approx(np.exp(-0.5), abs=3 * error))
    # The lags beyond the true decay add noise, which widens the band a little.
    assert 1.96 * error < np.ptp(band[band[:, 0] == 0.5, 1]) / 2 < 1.4 * 1.96 * error


def test_autocorrelation_has_a_curve_for_each_size(converged, ax):
    rq.plot.autocorrelation(converged, ax)
    assert legend(ax) == ["servers=4", "servers=12", "servers=36"]
    assert lines(ax)[2][1] == pytest.approx(converged.autocorrelation[2].mean)


@pytest.mark.parametrize("figure", ["correlation", "spread"])
def test_dependence_line_has_the_fitted_slope(converged, figure, ax):
    rq.plot.dependence(converged, ax, figure=figure)
    ((x, y),) = np.log(lines(ax))
    assert np.diff(y) / np.diff(x) == pytest.approx(getattr(converged, f"{figure}_power").mean)
    assert markers(ax)[2] == pytest.approx(np.array([e.ci for e in getattr(converged, figure)]))
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_negative_correlation_is_drawn_by_its_size(ax):
    # Evenly spaced jobs that one server gets are jobs that the other does not.
    system = rq.System(servers=2, load=0.5, service=rq.Deterministic(), arrivals=rq.Deterministic())
    found = rq.convergence(system, servers=[2, 3], at=[5.2, 9.2], replications=100, seed=1)
    rq.plot.dependence(found, ax)
    assert markers(ax, 1)[1] == pytest.approx([-each.mean for each in found.correlation])
    assert "negative" in legend(ax)


def test_null_distribution_holds_every_resample(converged, ax):
    test = converged.results[0].test
    rq.plot.null_distribution(converged.results[0], ax)
    assert ax.patches[0].get_data().values.sum() == 999
    assert lines(ax)[0][0, 0] == test.statistic
    assert lines(ax, "--")[0][0, 0] == test.critical_value


def test_hypergraph_joins_the_replicas_of_each_job(result, ax):
    graph = result.snapshots.hypergraph()
    arcs, dots = rq.plot.hypergraph(result, ax).collections
    assert dots.get_offsets().tolist() == np.transpose([graph.server, graph.place]).tolist()
    ends = [tuple(arc[[0, -1], 0]) for arc in arcs.get_segments()]
    assert ends == list(graph.edges.values())


def test_empty_system_can_be_drawn(ax):
    empty = quiet(rq.simulate, SYSTEM, horizon=1, warmup=0, snapshots=[0])
    assert rq.plot.hypergraph(empty, ax).get_title() == "0 live jobs at time 0"


def test_new_figure_is_made_and_no_setting_changes(result):
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    settings = dict(matplotlib.rcParams)
    first, second = rq.plot.queues(result), rq.plot.queues(result)
    assert first.figure is not second.figure
    assert dict(matplotlib.rcParams) == settings
    plt.close("all")


@pytest.mark.parametrize("name", rq.plot.__all__)
def test_wrong_kind_of_result_is_named(name):
    with pytest.raises(TypeError, match="a System, which this plot cannot draw; give"):
        getattr(rq.plot, name)(SYSTEM)


def test_bad_arguments_are_explained(result, swept, ax):
    bare = quiet(rq.simulate, SYSTEM, jobs=1000)
    uneven = quiet(rq.simulate, SYSTEM, horizon=900, warmup=0, snapshots=np.arange(30) ** 2)
    wide = quiet(rq.simulate, SYSTEM.replace(servers=2000), horizon=1, snapshots=[1])
    gamma = rq.dhsic_test([np.arange(30.0), np.arange(30.0) % 7], method="gamma")
    for call, message in [
        (lambda: rq.plot.tails([]), "is empty"),
        (lambda: rq.plot.tails(result, result), "not one matplotlib Axes"),
        (lambda: rq.plot.tails(result, figure="worklod"), "did you mean 'workload'"),
        (lambda: rq.plot.tails(result, floor=2), "floor=2"),
        (lambda: rq.plot.tails(result, theory="limit"), "theory='limit'"),
        (lambda: rq.plot.tails([result] * 60), "give fewer results"),
        (lambda: rq.plot.sweep(swept, x="d"), "not a key of the grid.*policy.d"),
        (lambda: rq.plot.sweep(swept, quantile=99), "such as 0.99"),
        (lambda: rq.plot.sweep(swept, limit="high"), "limit='high'"),
        (lambda: rq.plot.queues(bare), "no snapshots"),
        (lambda: rq.plot.autocorrelation(uneven), "evenly spaced"),
        (lambda: rq.plot.hypergraph(wide), "watch="),
        (lambda: rq.plot.null_distribution(gamma), "permutation"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
