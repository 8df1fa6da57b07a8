"""The default value of `network=`."""

__all__ = ["Network"]


class Network:
    """Arrivals, one router and FCFS servers: the only network that runs here.

    In the original package a subclass replaces these with SimPy generators, which cannot run in
    C++. A subclass is therefore refused; write a routing rule as `replicaq.Custom` instead.
    """
