"""Writes small rules from a grammar of ordinary Python, and runs them on Python's own numbers."""

import math
import random

PARAMETERS = [0.9, 2.0, -1.5]
MEMORY = [0.0, math.e]
PRELUDE = """import math
WEIGHTS = [1, 2.5, 3]
STEPS = (2, 3, 5)
def scaled(value, factor=2):
    return value * factor if value > 1 else 1
"""
# Each kind of value has its leaves, and then forms whose {kind} are filled in turn.
LEAVES = {
    "whole": "0;1;2;3;7;(-2);n;job.count;job.queue_length({i});job.server({i});STEPS[{i} % 3]",
    "real": "0.5;1.0;(-2.5);x;job.size;job.time;job.workload({i});job.random();job.parameters[0];"
    "job.parameters[1];job.parameters[-1];job.memory[0];job.memory[1];WEIGHTS[{i} % 3];xs[{i}]",
    "truth": "True;False;flag;(job.size > job.parameters[0]);(job.memory[0] < job.size)",
    "i": "0;1;2;(job.count - 1);int(job.random() * job.count)",
}
FORMS = {
    "whole": "({whole} + {whole});({whole} - {truth});({whole} * {whole});({whole} // 3);"
    "({whole} % 5);({whole} % -3);({truth} + {truth});({truth} - {truth});({truth} * {whole});"
    "(-{whole});(-{truth});abs({whole});abs({truth});int({real});int({truth});round({real});"
    "round({whole});math.floor({real});math.ceil({any});({whole} ** 2);pow({whole}, 3);len(xs);"
    "({whole} & {whole});({whole} ^ {truth});({whole} >> 1);({whole} << 3);(~int({whole}));"
    "min({whole}, {whole});max({whole}, {truth});({whole} if {truth} else {whole});"
    "({whole} or {whole});divmod({whole}, 4)[1];xs.index(min(xs));({whole} ** {truth});"
    "min(range(job.count), key=job.queue_length);max(range(job.count), key=lambda k: xs[k]);"
    "sum([job.workload(k) > {real} for k in range(job.count)]);({whole} * 2654435761)",
    "real": "({real} + {any});({any} - {real});({real} * {any});({any} / 4);({real} // 0.75);"
    "({real} % 1.5);({any} % -2.0);(-{real});abs({real});float({any});({real} ** 2);"
    "(abs({any}) ** 0.5);math.sqrt(abs({any}));math.log(1 + abs({any}));min({any}, {any});"
    "max({any}, {any}, {any});({any} if {truth} else {any});({any} and {any});max(xs);"
    "scaled({any});scaled({any}, factor={any});max(job.parameters);min([{real}, {any}])",
    "truth": "({any} < {any});({any} >= {any});({any} == {any});({any} != {any});(not {any});"
    "({any} < {any} <= {any});({truth} and {truth});({truth} or {truth});({truth} & {truth});"
    "({truth} ^ {truth});bool({any});({whole} in (1, 2));({whole} not in xs);"
    "(({any}, {whole}) < ({any}, {whole}))",
}
# Forms that numba would run otherwise than Python, or that overflow. They are drawn less often,
# because most of them keep the whole rule from being compiled.
RISKY = {
    "whole": "({whole} * 0x9E3779B97F4A7C15 >> 32);({whole} + 9223372036854775800);(~{truth});"
    "({whole} * 6364136223846793005);({whole} << 62);xs.count({real});round({whole} + 2**60)",
    "real": "pow(2, -abs({whole} % 9));(2 ** -abs({whole} % 9));round({real}, 1);({any} / {whole});"
    "(max({whole}, 0.5) * 2654435761 * 2654435761 % 7);min(math.inf - math.inf, {real})",
    "truth": "(flag is True);({real} in xs);({real} in range(3));(xs == ({whole}, 1, 2))",
}
RISKY_SHARE = 0.04
STARTS = ["0.0", "0.0", "0.0", "0.5", "job.size", "0", "1", "False"]
STATEMENTS = [
    "n = {whole} % 1000",
    "n += {truth}",
    "x = {any}",
    "x += {any}",
    "flag = {truth}",
    "xs[{i}] = {any}",
    "xs[{i}] += {any}",
    "xs.append({any})",
    "xs = xs + [{any}]",
    "xs = [{any} for k in range(job.count)]",
    "xs.insert({i}, {any})",
    "ys = xs\nys[{i}] = {any}",
    "job.memory[0] = {any} % 5",
    "job.memory[1] += {truth}",
    "n, x = {whole} % 7, {real}",
    "if {any}:\n{block}",
    "if {truth}:\n{block}\nelse:\n{block}",
    "for j in range(job.count):\n    xs[j] = job.workload(j) + {any}\n{block}",
    "for j, item in enumerate(WEIGHTS):\n    if item > {any}:\n        break\n    x += item * j",
    "while 0 < n < 20:\n    n += 1 + {truth}",
]


class _Filler:
    """Stands for the fields of a format string, and writes a new piece for each."""

    def __init__(self, rng, depth):
        self.rng, self.depth = rng, depth

    def __getitem__(self, kind):
        rng, deeper = self.rng, _Filler(self.rng, self.depth - 1)
        if kind == "block":
            allowed = [each for each in STATEMENTS if self.depth > 1 or "\n" not in each]
            return "    " + rng.choice(allowed).format_map(deeper).replace("\n", "\n    ")
        if kind == "any":
            kind = rng.choice(["whole", "real", "real", "truth"])
        if kind == "i" or self.depth <= 0 or rng.random() < 0.25:
            table = LEAVES
        else:
            table = RISKY if rng.random() < RISKY_SHARE else FORMS
        return rng.choice(table[kind].split(";")).format_map(deeper)


def source(seed):
    """A module that defines `rule`, whose choice of server shows small changes in any value."""
    rng = random.Random(seed)
    statements, values = _Filler(rng, depth=3), _Filler(rng, depth=2)
    return "\n".join(
        [
            PRELUDE + "def rule(job):",
            f"    n, x, flag, xs = 1, 0, False, [{rng.choice(STARTS)}] * job.count",
            *(statements["block"] for _ in range(rng.randint(1, 3))),
            "    total = 64 * (x + xs[0] + xs[1] + xs[-1] + {real}) + flag".format_map(values),
            "    return (int(total) + n + {whole}) % job.count".format_map(values),
        ]
    )


class _OwnNumbers:
    """A job whose parameters and memory are lists of Python's floats."""

    def __init__(self, job, memory):
        self._job, self.parameters, self.memory = job, list(PARAMETERS), memory

    def __getattr__(self, name):
        return getattr(self._job, name)


class _Floats(list):
    def __setitem__(self, index, value):
        super().__setitem__(index, float(value))


def on_own_numbers(function):
    """The rule as its Python reads, with no array of replicaq's or numpy's in the way."""
    memory = _Floats(MEMORY)

    def rule(job):
        return function(_OwnNumbers(job, memory))

    return rule


def defined(source, **variables):
    """The function `rule` of some source code."""
    exec(source, variables)
    return variables["rule"]
