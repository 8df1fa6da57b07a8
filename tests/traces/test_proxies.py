"""The logs of nginx, Envoy, HAProxy and ALB, also as a container or syslog passes them on."""

import io
import json
import shlex
import time

import click
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import replicaq as rq
from replicaq._cli.trace_options import trace_options
from replicaq._sweep.study import read_study

pytestmark = pytest.mark.unsanitized

COMBINED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent"'
)
# In every log here, two requests arrive 2.25 s apart and take 0.5 s and 0.25 s.
RIGHT = ([0, 2.25], [0.5, 0.25])


def read(*lines, **options):
    """Return the times since the first arrival, and the sizes."""
    trace = rq.Trace.read(io.StringIO("\n".join(lines)), **options)
    return (trace.times - trace.times[0]).round(6).tolist(), trace.sizes.round(9).tolist()


def nginx(second, tail, status=200):
    stamp = f"14/Mar/2024:10:00:{second:02} +0000"
    return f'192.0.2.1 - - [{stamp}] "GET / HTTP/1.1" {status} 12 "-" "curl/8.5"{tail}'


def envoy(second, ms, request="GET / HTTP/1.1", status=200):
    return (
        f'[2024-03-14T10:00:{second:06.3f}Z] "{request}" {status} - 0 81 {ms} - "-" "-" "-" "-" "-"'
    )


def haproxy(second, timers, status=200, end='"GET / HTTP/1.1"'):
    start = f"192.0.2.1:4000 [14/Mar/2024:10:00:{second:06.3f}] web~ app/s1"
    return f"{start} {timers} {status} 61 - - ---- 6/6/5/0/0 0/0 {end}"


def alb(second, took, kind="https", agent="curl/8.5"):
    return (
        f"{kind} 2024-03-14T10:01:00.000000Z app/shop/0a1b 192.0.2.1:4000 10.0.0.1:80 0.000 {took} "
        f'0.000 200 200 34 366 "GET https://example.com:443/ HTTP/1.1" "{agent}" AES TLSv1.2 '
        f'arn:aws:x "Root=1-0" "-" "-" 0 2024-03-14T10:00:{second:09.6f}Z "forward" "-" "-" '
        '"10.0.0.1:80" "200" "-" "-" TID_1 "a field to come"'
    )


def json_line(end, took):
    return json.dumps({"msec": f"{1710410400 + end:.3f}", "request_time": took})


LOGS = {
    "nginx": ([nginx(1, " 0.500"), nginx(3, " 0.250")], {"format": "nginx"}),
    "log_format": (
        [nginx(1, " 0.500 p"), nginx(3, " 0.250 .")],
        {"format": "nginx", "log_format": COMBINED + " $request_time $pipe"},
    ),
    "nginx in JSON": ([json_line(1, 0.5), json_line(3, 0.25)], {"format": "nginx"}),
    "envoy": ([envoy(1, 500), envoy(3.25, 250)], {"format": "envoy"}),
    "haproxy": (
        [haproxy(1, "1/2/3/4/500"), haproxy(3.25, "1/2/3/4/250")],
        {"format": "haproxy"},
    ),
    "alb": ([alb(1, "0.500"), alb(3.25, "0.250")], {"format": "alb"}),
}
PREFIXES = [
    "",
    "web-1  | ",
    "\x1b[36mweb_1  |\x1b[0m ",
    "web-1  | 2024-03-14T10:00:09.123456789Z ",
    "[pod/web-5d/proxy] ",
    "2024-03-14T10:00:09.123456789Z stdout F ",
    "Mar  4 10:00:09 lb1 proxy[9]: ",
    "2024-03-14T10:00:09.123456+01:00 lb1 proxy: ",
]
MESSAGES = [
    "-" * 79,
    "NGINX Ingress controller",
    "  Release:       v1.10.0",
    'W0314 10:00:01.120000       7 controller.go:42] Service "shop" has no endpoint',
    '2024/03/14 10:00:02 [error] 7#7: *1 timed out, request: "GET / HTTP/1.1"',
    "/docker-entrypoint.sh: Configuration complete; ready for start up",
    "2024-03-14T10:00:01.000000Z\tinfo\tthe proxy is ready",
    "[WARNING]  (8) : Server app/s1 is DOWN, reason: Layer4 timeout",
    "2024-03-14 10:00:01,120 INFO spawned: proxy",
]


@pytest.mark.parametrize("prefix", PREFIXES)
@pytest.mark.parametrize("name", LOGS)
def test_requests_behind_a_prefix_and_among_messages(name, prefix):
    (first, second), options = LOGS[name]
    lines = [prefix + line for line in (*MESSAGES, first, *MESSAGES, second)]
    assert read("Attaching to web-1", *lines, "web-1 exited with code 0", **options) == RIGHT


@pytest.mark.parametrize("prefix", PREFIXES[:2] + PREFIXES[-1:])
@pytest.mark.parametrize("name", LOGS)
def test_a_damaged_request_is_never_passed_over(name, prefix):
    (first, second), options = LOGS[name]
    for number, lines in enumerate(([first[:40], second], [first, second[:40]]), 1):
        with pytest.raises(ValueError, match=f"line {number}:|first line"):
            read(*(prefix + line for line in lines), **options)


@pytest.mark.parametrize("name", LOGS)
def test_a_title_and_repeated_spaces(name):
    lines, options = LOGS[name]
    spaced = [line.replace(" ", "  ") for line in lines]
    assert read("Requests of 14 March 2024", *spaced, **options) == RIGHT


def test_the_services_of_docker_compose():
    (first, second), options = LOGS["nginx"]
    assert read(f"web-1 | {first}", "db-1  | ready", f"web-2 | {second}", **options) == RIGHT
    with pytest.warns(rq.ReplicaqWarning, match="lines of web-1 .* 'ready'"):
        assert read(f"web-1 | {first}", "web-1 | ready", f"web-1 | {second}", **options) == RIGHT
    with pytest.warns(rq.ReplicaqWarning, match="counts twice"):
        read(f"web-1 | {first}", f"api-1 | {second}", **options)


def test_messages_in_json():
    (first, second), options = LOGS["nginx in JSON"]
    assert read('{"level": "info", "msg": "ready"}', first, second, **options) == RIGHT


@pytest.mark.parametrize("name", ["nginx", "envoy", "haproxy", "alb"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_log_without_its_format_is_not_called_empty(name, count):
    lines = LOGS[name][0][:count]
    for options in ({}, {"format": "swf"}, {"format": "envoy" if name == "alb" else "alb"}):
        with pytest.raises(ValueError, match=f"give format='{name}'") as error:
            read(*lines, **options)
        assert "empty" not in str(error.value)


@pytest.mark.parametrize(
    "tail",
    [
        "rt={}",
        " request_time:{} 9.000",
        " rt: {}, urt: 0.100",
        '\t"request_time={}"',
        ' "-"rt={}',
        " 1710410401.000 {}",
        " 3.12 {}",
        " 0.100, 0.100 {}",
        ' "0.100" "{}"',
    ],
)
def test_nginx_durations_that_are_certain(tail):
    lines = nginx(1, tail.format("0.500")), nginx(3, tail.format("0.250"))
    assert read(*lines, format="nginx") == RIGHT


@pytest.mark.parametrize(
    "tail",
    [
        " 0.500 0.400",
        " 0.003 0.002",
        ' "0.500" "0.400"',
        ' 0.500 "10.0.0.1:80" 200 0.400',
        " 0.500 1710410401.000",
        " 0.500 3.12",
        " 0.200, 0.200",
        " 0.200 : 0.200",
        " urt=0.200",
        " urt: 0.200",
        " 0.500 -",
    ],
)
def test_a_last_number_that_is_not_the_request_time(tail):
    with pytest.raises(ValueError, match=r"line 1.*request_time.*log_format"):
        read(nginx(1, tail), format="nginx")


def test_the_real_clocks_of_nginx_differ_by_a_tick():
    lines = nginx(1, " 0.503 0.500"), nginx(3, " 0.247 0.250")
    assert read(*lines, format="nginx") == RIGHT


@pytest.mark.parametrize(
    "log_format",
    [
        '$time_local "$request" $request_time',
        '${time_local} \\"$request\\" ${request_time}\n',
        '$time_local  "$request"\n    $request_time',
        "'$time_local \"$request\" '\n  '$request_time'",
        "timed '$time_local \"$request\" $request_time';",
        '"$time_local \\"$request\\" $request_time"',
        "# ours\nlog_format  timed  escape=json '$time_local '  # it's local\n"
        '    "\\"$request\\" " $request_time;  # the end',
    ],
)
def test_spellings_of_a_log_format(log_format):
    lines = [
        '14/Mar/2024:10:00:01 +0000 "GET /a HTTP/1.1" 0.500',
        '14/Mar/2024:10:00:03 +0000 "PUT /\\"b HTTP/1.1" 0.250',
    ]
    assert read(*lines, format="nginx", log_format=log_format) == RIGHT
    assert read(*lines, log_format=log_format, where={"request_method": "PUT"}) == ([0], [0.25])


VALUES = {
    "remote_addr": ["192.0.2.1", "2001:db8::1"],
    "time_local": ["14/Mar/2024:10:00:00 +0000"],
    "request": ["GET /a?b=1,2|3 HTTP/1.1", "-"],
    "status": ["200"],
    "http_user_agent": ["Kit/5.0 (X11; Linux, like 6.1) | 200", "-"],
    "http_x_forwarded_for": ["192.0.2.1, 192.0.2.2", "-"],
    "upstream_addr": ["10.0.0.1:80, 10.0.0.2:80 : unix:/run/a", "-"],
    "upstream_status": ["502, 200", "200"],
    "upstream_response_time": ["0.100, - : 0.100", "0.200", "-"],
    "host$request_uri": ["example.com/a?b"],
    "of_our_own": ["x", "-"],
}


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.data())
def test_any_order_of_variables(data):
    others = data.draw(st.lists(st.sampled_from(sorted(VALUES)), unique=True, max_size=6))
    names = data.draw(st.permutations([*others, "msec", "request_time"]))
    separator = data.draw(st.sampled_from([" ", "\t", "|", " | ", "; "]))
    frames = [data.draw(st.sampled_from(["{}", '"{}"', "[{}]", "a={}"])) for _ in names]
    template = separator.join(frames)
    lines = []
    for end, took in (("1710410401.000", "0.500"), ("1710410403.000", "0.250")):
        values = {name: data.draw(st.sampled_from(VALUES[name])) for name in others}
        values |= {"msec": end, "request_time": took}
        lines.append(template.format(*(values[name] for name in names)))
    assert read(*lines, log_format=template.format(*(f"${name}" for name in names))) == RIGHT


def test_a_json_log_format_names_columns_by_variable():
    log_format = """log_format json escape=json
        '{"at":$msec,"up":{"took":"$upstream_response_time"},'
        '"agent":"$http_user_agent", "took":$request_time}';"""
    lines = [
        r'{"at":1710410401.000,"up":{"took":"0.100, 0.200"},"agent":"a\"b", "took":0.500}',
        '{"at": 1710410403.0, "up": {"took": ""}, "agent": "", "took": 0.25}',
    ]
    assert read(*lines, log_format=log_format) == RIGHT
    with pytest.warns(rq.ReplicaqWarning, match="line 2.*no time.*1 such"):
        assert read(*lines, log_format=log_format, size="upstream_response_time") == ([0], [0.3])


def test_quotes_that_nginx_does_not_escape():
    log_format = "log_format raw escape=none '$msec \"$http_user_agent\" $request_time';"
    lines = '1710410401.000 "a" 1 "b" 0.500', '1710410403.000 "\\" 0.250'
    assert read(*lines, log_format=log_format) == RIGHT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_format": COMBINED + " $request_time"}, "line 1.*does not fit log_format"),
        ({"log_format": COMBINED + " $a $b"}, "no request_time"),
        ({"log_format": "combined"}, "no variable.*single quotes"),
        ({"log_format": "log_format a '$msec;"}, "not closed"),
        ({"log_format": "log_format a '$msec'; log_format b '$msec';"}, "one directive"),
        ({"log_format": "$a " * 10_000}, "too long"),
        ({"log_format": "$msec", "format": "envoy"}, "format='envoy'"),
    ],
)
def test_a_wrong_log_format(options, message):
    with pytest.raises(ValueError, match=message):
        read(nginx(1, " 0.500 0.400"), **options)


@pytest.mark.parametrize("field", ["$http_a ", "$a", "$upstream_addr, ", "$a:", '"$a" '])
def test_no_log_format_hangs(field):
    start = time.process_time()
    with pytest.raises(ValueError, match="does not fit"):
        read('"1", a: ' * 2000, log_format=field * 50 + "$msec $request_time")
    assert time.process_time() - start < 5


def test_odd_lines_of_haproxy():
    lines = [
        "<134>1 2024-03-14T10:00:01Z lb1 haproxy 9 - - " + haproxy(1, "0/0/1/4/500", end='"GET /a'),
        "Proxy web started.",
        "192.0.2.1:4000 [14/Mar/2024:10:00:02.000] web/1: SSL handshake failure",
        haproxy(3.25, "0/-1/-1/-1/250", -1, '{a b|c} {} "PUT / HTTP/2.0" 0/0/0/0/0 -/TLSv1.3/AES'),
    ]
    assert read(*lines, format="haproxy") == RIGHT
    assert read(*lines, format="haproxy", where={"method": "PUT"}) == ([0], [0.25])
    with pytest.warns(rq.ReplicaqWarning, match="line 4.*'Tr' has no time"):
        assert read(*lines, format="haproxy", size="Tr") == ([0], [0.004])
    with pytest.warns(rq.ReplicaqWarning, match="logasap"):
        read(haproxy(1, "0/0/1/4/+5"), format="haproxy")


def test_odd_lines_of_alb():
    lines = alb(1, "0.500", agent='a \\"b\\" "c" d'), alb(2, "-1"), alb(3.25, "0.250", "h2")
    assert read(*lines, format="alb", where={"target:port": "10.0.0.1:80"}) == RIGHT
    with pytest.raises(ValueError, match=r"1 row.*no target answered"):
        read(lines[1], format="alb")


@click.command()
@trace_options
def command(trace):
    click.echo(trace.sizes.tolist())


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("nginx", nginx(9, " 8.000", status=101)),
        ("nginx", "[192.0.2.1] [14/Mar/2024:10:00:09 +0000] TCP 200 10 20 8.000"),
        ("envoy", envoy(9, 8000, status=101)),
        ("envoy", envoy(9, 8000, "- - -", 0)),
        ("haproxy", haproxy(9, "0/0/1/4/8000", 101)),
        ("haproxy", "::1:4000 [14/Mar/2024:10:00:09.000] db db/s1 0/0/8000 9 -- 0/0/0/0/0 0/0"),
        ("alb", alb(9, "8.000", "wss")),
    ],
)
def test_connections_stay_jobs_and_the_advice_leaves_them_out(name, line):
    lines, options = LOGS[name]
    with pytest.warns(rq.ReplicaqWarning, match="line 3.*connection.*where="):
        assert sorted(read(*lines, line, **options)[1]) == [0.25, 0.5, 8]
    flags, log = ["--trace", "-", "--format", name], "\n".join([*lines, line])
    with pytest.warns(rq.ReplicaqWarning) as caught:
        CliRunner().invoke(command, flags, input=log)
    advice = shlex.split(str(caught[0].message).rpartition("give ")[2])
    assert CliRunner().invoke(command, flags + advice, input=log).output == "[0.5, 0.25]\n"


def test_log_format_as_a_flag_and_in_a_study(tmp_path):
    lines, options = LOGS["log_format"]
    (tmp_path / "a.log").write_text("\n".join(lines))
    flags = ["--trace", str(tmp_path / "a.log"), "--format", "nginx"]
    assert "give --log-format" in str(CliRunner().invoke(command, flags).exception)
    done = CliRunner().invoke(command, [*flags, "--log-format", options["log_format"]])
    assert done.output == "[0.5, 0.25]\n"
    (tmp_path / "study.toml").write_text(
        "[grid]\nservers = [1]\n[trace]\npath = 'a.log'\nformat = 'nginx'\n"
        f"log_format = '''log_format timed '{options['log_format']}';'''"
    )
    assert read_study(str(tmp_path / "study.toml")).options["trace"].sizes.tolist() == [0.5, 0.25]
