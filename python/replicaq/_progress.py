"""A progress bar on stderr that appears only once the work has proved long."""

from __future__ import annotations

import sys
import time
from typing import Any

from . import _checks

_QUIET_SECONDS = 2.0


def check_progress(progress: object) -> bool | str:
    """The checked `progress` argument."""
    if isinstance(progress, bool) or (isinstance(progress, str) and progress == "auto"):
        return progress
    raise ValueError(
        f"progress={_checks.shown(progress)} is not allowed; give 'auto', True or False"
    )


class Progress:
    """Counts work done. "auto" shows a bar after two seconds, on a terminal or in a notebook."""

    def __init__(self, progress: bool | str, total: float | None, unit: str, label: str) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._wanted = watched if check_progress(progress) == "auto" else bool(progress)
        self._show_at = time.monotonic() + (_QUIET_SECONDS if progress == "auto" else 0.0)
        self._total, self._unit, self._label = total, unit, label
        self._bar: Any = None

    def show(self, done: float, total: float | None = None) -> None:
        """Report the work done so far, and a new total if the estimate has changed."""
        if total is not None:
            self._total = total
        if not self._wanted or time.monotonic() < self._show_at:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._label,
                total=self._total,
                initial=done,
                unit=f" {self._unit}",
                unit_scale=(self._total or done) >= 10_000,
                leave=False,
            )
        self._bar.total = None if self._total is None else max(self._total, done)
        self._bar.update(done - self._bar.n)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
