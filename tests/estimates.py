"""Compares an estimate with a known value, by its own standard error."""

import math


def standard_error(estimate):
    return (estimate.ci.high - estimate.ci.low) / 4


def assert_agrees(estimate, value, *, error=0.0, slack=0.0):
    """`error` is the value's standard error, and `slack` the share that its model allows."""
    tolerance = 4 * math.hypot(standard_error(estimate), error) + slack * value
    assert tolerance <= 0.0135 * value, "the run is too short to show a bias of 2%"
    assert abs(estimate.mean - value) <= tolerance, f"{estimate} is not {value}"
