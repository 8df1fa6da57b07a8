from collections.abc import Callable
from typing import final

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats, Integers
from .kernels import Kernels

STRIP_ROWS: int

@final
class Pulse:
    def __init__(self, report: Callable[[float], None]) -> None: ...

@final
class Evaluator:
    def __init__(self, kernels: Kernels, pulse: Pulse, vector_width: int) -> None: ...
    def marginals(self) -> tuple[Floats, Floats]: ...
    def observed(self, row_means: Floats, means: Floats) -> Floats: ...
    def resample(
        self,
        row_means: Floats,
        means: Floats,
        seeds: NDArray[np.uint64],
        bootstrap: bool,
        out: Floats,
    ) -> None: ...

def median_distance(levels: Floats, counts: Integers, chi_square: bool, pulse: Pulse) -> float: ...
def total_distance(levels: Floats, counts: Integers, chi_square: bool, pulse: Pulse) -> float: ...
def fill_table(
    table: Floats, levels: Floats, chi_square: bool, rate: float, pulse: Pulse
) -> None: ...
