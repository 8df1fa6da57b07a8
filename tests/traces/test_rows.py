"""Each job counts once and at its own date, and a job far from the others gets a warning."""

import io

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import replicaq as rq
from replicaq._cli.trace_options import trace_options
from replicaq._sweep.study import read_study

pytestmark = pytest.mark.unsanitized

JMETER = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success"
TOTAL = '"Number of samples in transaction : 2, number of failing samples : 0"'
DAY = 86_400


def read(*lines, **options):
    """Return the times and the sizes."""
    trace = rq.Trace.read(io.StringIO("\n".join(lines)), **options)
    return trace.times.round(9).tolist(), trace.sizes.round(9).tolist()


def sample(ms, elapsed, label, message="OK", thread="1-1", success="true"):
    return f"{1710410400000 + ms},{elapsed},{label},200,{message},Users {thread},text,{success}"


@pytest.mark.parametrize("header", [[JMETER], []])
@pytest.mark.parametrize(
    "rows",
    [
        [sample(0, 100, "a"), sample(1000, 200, "b"), sample(0, 300, "both", TOTAL)],
        [sample(0, 300, "both", TOTAL), sample(0, 100, "both-0"), sample(1000, 200, "both-1")],
        [sample(0, 100, "a", TOTAL), sample(1000, 200, "b", TOTAL)],
        [
            *(sample(0, 100, "a"), sample(0, 40, "a-0"), sample(40, 60, "a-1")),
            *(sample(40, 20, "a-1-0"), sample(1000, 200, "a-2")),
        ],
    ],
    ids=["transaction", "parent sample", "only transactions", "sub-results"],
)
def test_jmeter_counts_each_sample_once(rows, header):
    assert read(*header, *rows, format="jmeter") == ([0, 1], [0.1, 0.2])


def test_where_and_the_parts_of_jmeter():
    rows = [
        *(JMETER, sample(0, 100, "a", success="false"), sample(0, 40, "a-0")),
        *(sample(10, 50, "a-1", thread="1-2"), sample(0, 100, "all", TOTAL)),
    ]
    assert read(*rows, format="jmeter", where={"success": True})[1] == [0.05]
    assert read(*rows, format="jmeter", where={"label": "a-0"})[1] == [0.04]
    assert read(*rows, format="jmeter", where={"label": "all"})[1] == [0.1]


def test_a_transaction_without_its_samples_gets_a_warning():
    with pytest.warns(rq.ReplicaqWarning, match="line 2.*no samples"):
        found = read(JMETER, sample(0, 100, "a", TOTAL), sample(1000, 200, "b"), format="jmeter")
    assert found == ([0, 1], [0.1, 0.2])


def test_the_columns_of_jmeter():
    moved = "label;elapsed;timeStamp", "a;100;1710410400000", "b;200;1710410401000"
    cut_short = JMETER, sample(0, 100, "a"), "1710410401000,200,b"
    assert (
        read(*moved, format="jmeter") == read(*cut_short, format="jmeter") == ([0, 1], [0.1, 0.2])
    )
    with pytest.raises(ValueError, match=r"line 1.*add a header"):
        read("0," + sample(0, 100, "a"), format="jmeter")
    with pytest.raises(ValueError, match=r"line 2.*time_unit='s'"):
        read("timeStamp,elapsed", "1710410400.5,100", format="jmeter")


def run(job, submit, start, end, state="COMPLETED"):
    stamps = [f"2024-03-14T10:{minute:02}:00" for minute in (submit, start, end)]
    return "|".join([job, *stamps, state])


def test_sacct_counts_each_run_of_a_job_once():
    header = "JobID|Submit|Start|End|State"
    first = [header, run("1", 0, 1, 2), run("2", 1, 2, 3, "RUNNING"), run("3", 2, 2, 5, "REQUEUED")]
    second = [header, run("1", 0, 1, 2), run("2", 1, 2, 4), run("3", 5, 5, 9)]
    assert read(*first, *second, format="sacct") == ([0, 60, 120, 300], [60, 120, 180, 240])
    with pytest.warns(rq.ReplicaqWarning, match="line 3.*without -T"):
        read(header, run("1", 0, 1, 2), run("1", 0, 2, 5), format="sacct")
    with pytest.raises(ValueError, match=r"sacct -a -D -S"):
        read("JobID|State", "1|COMPLETED", format="sacct")


def test_bars_in_the_free_text_of_sacct():
    header = "JobID|JobName|Submit|Elapsed|State|Comment|Partition|Constraints"
    row = "1|a|b|2024-03-14T10:00:00|00:00:30|FAILED|c|cpu|amd|intel"
    assert read(header, row, format="sacct", where={"JobName": "a|b"}) == ([0], [30])
    with pytest.raises(ValueError, match=r"line 2.*--delimiter"):
        read(header, row, format="sacct", where={"Partition": "cpu"})
    with pytest.raises(ValueError, match=r"line 2.*--delimiter"):
        read("JobID|Submit|Start|End|State", run("1", 0, 1, 2) + "|x", format="sacct")


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("date,time,size", {}),
        ("Datum,Uhrzeit,size", {"time": "Uhrzeit"}),
        ("start_date,start_time,size", {"time": "start_time"}),
        ("a,b,size", {"time": ["a", "b"]}),
        ("", {"time": 1, "size": 2}),
        ("", {"time": [0, 1], "size": 2}),
    ],
)
@pytest.mark.parametrize("day", ["2024-03-{}", "{}.03.2024", "202403{}", "2024-03-{} 00:00:00"])
def test_a_date_in_a_column_of_its_own(header, options, day):
    rows = f"{day.format(14)},09:00:00,1", f"{day.format(16)},09:00:05,2"
    assert read(header, *rows, **options) == ([0, 2 * DAY + 5], [1, 2])


def test_a_date_column_in_other_kinds_of_table():
    right = rq.Trace([0, DAY + 5], [1, 2])
    frame = pd.DataFrame(
        {"date": ["2024-03-14", "2024-03-15"], "time": ["09:00:00", "09:00:05"], "size": [1, 2]}
    )
    typed = frame.assign(date=pd.to_datetime(frame["date"]))
    spaced = io.StringIO(frame.to_csv(sep=" ", index=False))
    for source in (typed, spaced, io.StringIO(frame.to_json(orient="records", lines=True))):
        assert rq.Trace.read(source) == right
    lengths = typed.assign(time=pd.to_timedelta(frame["time"]))
    assert rq.Trace.read(lengths, time=["date", "time"]) == right


def test_an_end_takes_its_own_date_or_else_that_of_the_start():
    rows = "2024-03-14,09:00:00,09:00:02,2024-03-14", "2024-03-15,09:00:00,09:00:03,2024-03-16"
    options = {"time": "start", "end": "end"}
    assert read("date,start,end,other", *rows, **options) == ([0, DAY], [2, 3])
    assert read("date,start,end,end_date", *rows, **options) == ([0, DAY], [2, DAY + 3])


def test_a_date_that_may_belong_to_the_time_gets_a_warning():
    rows = "due,time,size", "2024-03-14,09:00:00,1", "2024-03-16,09:00:05,2"
    with pytest.warns(rq.ReplicaqWarning, match=r"time=\['due', 'time'\]"):
        assert read(*rows) == ([0, 5], [1, 2])
    assert read(*rows[:2], rows[2].replace("16", "14")) == ([0, 5], [1, 2])
    with pytest.raises(ValueError, match=r"line 4.*empty"):
        read(*rows, "2024-03-17,,3", time=["due", "time"])
    with pytest.raises(ValueError, match="too many columns"):
        read(*rows, time=[0, 1, 2])


def test_two_columns_of_time_as_flags_and_in_a_study(tmp_path):
    @click.command()
    @trace_options
    def command(trace):
        click.echo(trace.times.tolist())

    (tmp_path / "a.csv").write_text("a,b,size\n2024-03-14,23:59:59,1\n2024-03-15,00:00:01,2\n")
    flags = ["--trace", str(tmp_path / "a.csv"), "--time", "a", "--time", "b"]
    assert CliRunner().invoke(command, flags).output == "[0.0, 2.0]\n"
    study = tmp_path / "study.toml"
    study.write_text('[grid]\nservers = [1]\n[trace]\npath = "a.csv"\ntime = ["a", "b"]')
    assert read_study(str(study)).options["trace"].times.tolist() == [0, 2]


@pytest.mark.parametrize("separator", " \t")
def test_fields_that_change_at_a_restart(separator):
    lines = [
        "#Fields: date time c-agent time-taken",
        '2024-03-14\t23:59:59\t"a b"\t1'.replace("\t", separator),
        "#Date: 2024-03-15 00:00:00",
        "#Fields: date time time-taken sc-status",
        "2024-03-15 00:00:01 2 200".replace(" ", separator),
    ]
    assert read(*lines, size="time-taken") == ([0, 2], [1, 2])
    with pytest.raises(ValueError, match=r"line 6.*#Fields"):
        read(*lines, "2024-03-15 00:00:02 3", size="time-taken")


def test_fields_by_position_and_between_commas():
    assert read("#Fields: date time took", "2024-03-14 23:59:59 7", time=0, size=1) == ([0], [7])
    assert read("#Fields: size,at,note", "7,1,a", time="at") == ([1], [7])


@pytest.mark.parametrize(
    "lines", [["a,b", "c,d", "e,f"], ["# 1.5,2", "# 2.5,3"], ["words"] * 150 + ["1,2"]]
)
def test_a_file_with_rows_is_not_called_empty(lines):
    with pytest.raises(ValueError, match=r"line \d+: no cells with a time and a size"):
        read(*lines)


@pytest.mark.parametrize(
    ("jobs", "far", "message"),
    [
        (12, [-7 * DAY], "row 12 .*before.* 1 such"),
        (2000, [-7 * DAY], "row 2,000 .*before.* 1 such"),
        (2000, [1.5 * DAY], "after.* 1.5 times"),
        (2000, -np.linspace(2, 9, 60) * DAY, "before.* 60 such"),
    ],
)
def test_stragglers(jobs, far, message):
    times = 10 * DAY + np.append(np.random.default_rng(1).uniform(0, DAY, jobs), far)
    with pytest.warns(rq.ReplicaqWarning, match=message):
        assert len(rq.Trace.read(pd.DataFrame({"time": times, "size": 1}))) == len(times)


def test_ordinary_arrivals_have_no_stragglers():
    random = np.random.default_rng(1)
    traces = [random.exponential(size=jobs).cumsum() for jobs in range(1, 120)]
    office_hours = np.append(random.uniform(8, 18, 900), random.uniform(0, 24, 100))
    for times in (*traces, office_hours, np.zeros(50)):
        rq.Trace.read(pd.DataFrame({"time": times, "size": 1}))
