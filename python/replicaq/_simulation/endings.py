"""Why an engine returned, and why a replication ended."""

from __future__ import annotations

import enum


class Ending(str, enum.Enum):
    """Why a replication ended. Stores and checkpoints hold these values, so they never change."""

    AS_ASKED = ""  # It reached its horizon, its count of jobs or its precision.
    REPLICA_LIMIT = "crowded"  # Its queues filled the memory that is allowed for them.
    RECORDS_FULL = "log_full"  # Its records did.
    HOPELESS = "overloaded"  # It was stopped because no longer run could settle.
    CAPPED = "capped"  # It reached its cap before its precision.


class Status(enum.Enum):
    """Why an engine returned to Python. The values are those of `_core.Run.advance`."""

    PAUSED = "paused"  # Its slice of time is used up, and it can go on.
    REACHED = "reached"  # The clock is at the time that was asked for.
    COUNTED = "counted"  # The last of the jobs that were asked for has arrived.
    DRAINED = "drained"  # A trace has ended, and every server is idle.
    REPLICA_LIMIT = "crowded"
    RECORDS_FULL = "log_full"

    @property
    def ending(self) -> Ending:
        """The ending of a replication that goes no further."""
        if self is Status.REPLICA_LIMIT:
            return Ending.REPLICA_LIMIT
        if self is Status.RECORDS_FULL:
            return Ending.RECORDS_FULL
        return Ending.AS_ASKED
