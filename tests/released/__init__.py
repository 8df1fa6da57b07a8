"""The files that each release wrote, and the runs that it is remembered by."""

from released import cases, cases_0_2

RELEASES = {"0.1.0": cases, "0.2.0": cases_0_2}
