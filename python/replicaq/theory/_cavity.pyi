from typing import ClassVar

from .._checks import Floats

class Grid:
    def __init__(self, step: float, window: int, /) -> None: ...

class Kernel:
    def __init__(self, grid: Grid, moments: Floats, /) -> None: ...
    def convolve(self, masses: Floats, edges: bool, /) -> Floats: ...

def fork_join(
    edges: Floats,
    workload: Floats,
    last: Floats,
    capped: Floats,
    needed: int,
    x: Floats,
    size: Floats,
    /,
) -> Floats: ...

class Lone:
    zones: ClassVar[Lone]
    fallback: ClassVar[Lone]
    earliest: ClassVar[Lone]

class Race:
    identical: ClassVar[Race]
    independent: ClassVar[Race]
    first_small: ClassVar[Race]

class Cavity:
    weights: tuple[float, float, float]
    decay: float
    def __init__(
        self, grid: Grid, d: int, needed: int, delay: float, cuts: tuple[float, float], /
    ) -> None: ...
    def set_lone(self, lone: Lone, kernel: Kernel, /) -> None: ...
    def add_class(
        self, kernel: Kernel, probability: float, high: Floats, low: Floats, /
    ) -> None: ...
    def set_race(self, race: Race, delayed: Floats, /) -> None: ...
    def march(self, rate: float, idle: float, busy: float, least: int, most: int, /) -> Floats: ...
    def crossings(self, busy: float, masses: Floats, /) -> Floats: ...
