import math

import pytest

from replicaq._reproduce.comparison import Comparison
from replicaq._reproduce.estimates import average, ratio, scaled


@pytest.mark.parametrize(
    ("published", "ours", "options", "verdict"),
    [
        ("0.77", 0.774, {}, "agrees"),
        ("0.77", 0.777, {}, "differs"),
        ("0.77", 0.777, {"truncated": True}, "agrees"),
        ("0.77", 0.764, {"truncated": True}, "differs"),
        ("0.77", (0.79, 0.782, 0.798), {}, "agrees"),
        ("0.77", (0.79, 0.785, 0.795), {}, "differs"),
        ("about 0.2", 0.18, {}, "agrees"),
        ("1", 0.98, {}, "agrees"),
        ("1", 0.98, {"decimals": 2}, "differs"),
        ("1", math.nan, {}, "differs"),
    ],
)
def test_numbers_are_judged_by_their_digits_and_our_interval(published, ours, options, verdict):
    table = Comparison()
    table.number("Table 1", "load", published, ours, why="A misprint.", **options)
    assert table.rows[0][-2:] == (verdict, "A misprint." if verdict == "differs" else "")


def test_table_shows_intervals_and_numbers_each_reason_once():
    table = Comparison()
    for holds in (False, None):
        table.words("Figure 1", "gain", "large", (1.23456, 1.2, 1.27), holds, why="Small N.")
    table.evidence("Conjecture 1", "load", "below 1", 0.5, True)
    lines = [" ".join(line.split()) for line in table.as_markdown().splitlines()]
    assert lines[2:] == [
        "| Figure 1 | gain | large | 1.235 (1.200 to 1.270) | differs [1] |",
        "| Figure 1 | gain | large | 1.235 (1.200 to 1.270) | unclear [1] |",
        "| Conjecture 1 | load | below 1 | 0.5 | evidence for [2] |",
        "",
        "1. Small N.",
        "2. Numerical evidence on one case, not a proof.",
    ]


def test_arithmetic_keeps_the_ends_of_intervals_in_order():
    assert scaled((2, 1, 4), -10, 100) == (80, 60, 90)
    assert ratio((6, 4, 8), (2, 1, 4)) == (3, 1, 8)
    # Student's 97.5% point with one degree of freedom is 12.706.
    assert average([1, 3]) == pytest.approx((2, -10.706, 14.706), abs=1e-3)
