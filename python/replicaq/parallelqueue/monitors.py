"""Monitors, which gather data as a model runs.

The engine fills the four built-in monitors itself. Their `Add` methods give the same data, and
are there for subclasses.
"""

from __future__ import annotations

from typing import Any

__all__ = ["JobTime", "JobTotal", "Monitor", "ReplicaSets", "TimeQueueSize"]


class Monitor:
    """The base of all monitors. Override `Add` and `Name`, and keep the data in `toData`."""

    def __init__(self) -> None:
        self.toData: dict[Any, Any] = {}

    def Add(self, MonitorInputs: dict[str, Any]) -> None:
        """Called when a job arrives, when it has been routed, and when it finishes.

        Args:
            MonitorInputs: Always `env`, `system`, `queues`, `name`, `arrive` and `kwargs`. On
                arrival also `parsed`; once routed, `parsed`, `choices`, `choice` and, if
                jobs are replicated, `replicas`; on finishing, `choice`, `Rename`, `wait`, `tib`
                and `finish`.
        """

    @property
    def Data(self) -> dict[Any, Any]:
        """What has been gathered."""
        return self.toData

    @property
    def Name(self) -> str:
        """The key of this monitor's data in `MonitorOutput`."""
        return ""


class TimeQueueSize(Monitor):
    """`{time: {server: replicas waiting}}`, just before each arrival and each completion.

    The replica in service is not counted. The data is a read-only dict that stores the changes
    and builds a row when it is asked for one; its `copy()` is a plain dict.
    """

    def Add(self, MonitorInputs: dict[str, Any]) -> None:
        if "queues" in MonitorInputs:
            queues = MonitorInputs["queues"]
            waiting = (len(queues[server].put_queue) for server in range(len(queues)))
            self.toData[MonitorInputs["env"].now] = dict(enumerate(waiting))

    @property
    def Name(self) -> str:
        return "TimeQueueSize"


class ReplicaSets(Monitor):
    """`{job: {"choices": servers, "entry": time, "exit": time}}`, in order of arrival.

    A job that has not finished has no "exit". Under `JSQd`, "choices" lists the candidates that
    tied for the shortest queue.
    """

    def Add(self, MonitorInputs: dict[str, Any]) -> None:
        job = MonitorInputs.get("name")
        if job is not None and "choices" in MonitorInputs:
            self.toData[job] = {
                "choices": MonitorInputs["choices"],
                "entry": MonitorInputs["env"].now,
            }
        elif job in self.toData:
            self.toData[job]["exit"] = MonitorInputs["env"].now

    @property
    def Name(self) -> str:
        return "ReplicaSets"


class JobTime(Monitor):
    """`{job: {"entry": time, "exit": time}}` of the finished jobs, in order of completion."""

    def Add(self, MonitorInputs: dict[str, Any]) -> None:
        if "wait" in MonitorInputs:
            stay = {"entry": MonitorInputs["arrive"], "exit": MonitorInputs["env"].now}
            self.toData[MonitorInputs["name"]] = stay

    @property
    def Name(self) -> str:
        return "JobTime"


class JobTotal(Monitor):
    """`{job: response time}` of the finished jobs, in order of completion."""

    def Add(self, MonitorInputs: dict[str, Any]) -> None:
        if "finish" in MonitorInputs:
            self.toData[MonitorInputs["name"]] = MonitorInputs["finish"]

    @property
    def Name(self) -> str:
        return "JobTotal"
