"""The check at import of the vector kernels that this processor is given."""

from __future__ import annotations

from ... import _core
from ..._errors import warn


def check_kernels() -> None:
    """Fall back to narrower kernels, with a warning, if these differ from the portable ones."""
    for refused, kernel in _core.check_kernels():
        used = _core.instruction_set()
        warn(
            f"the {refused} kernel {kernel!r} gives other numbers than the portable one on this "
            f"machine, so the slower {used} kernels are used, and results are not affected; "
            f"please report this, and set REPLICAQ_ISA={used} to silence it"
        )
