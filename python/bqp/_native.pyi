from collections.abc import Callable
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, Pattern

_Settings: TypeAlias = tuple[int, float, int, int]

VERSION: str

@final
class Report:
    @property
    def status(self) -> int: ...
    @property
    def message(self) -> str: ...
    @property
    def objective(self) -> float: ...
    @property
    def norm_pg(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def iterations(self) -> int: ...

@final
class Solver:
    def __new__(cls, n: int, settings: _Settings, tolerance: float) -> Solver: ...
    def load(self, matrix: tuple[bool, Array, Pattern | None, float] | None) -> None: ...
    def solve(
        self,
        g: Array,
        bounds: tuple[Array | float, Array | float],
        known: tuple[float, float],
        x: Array,
        z: Array,
        multiply: Callable[[Array], Array],
    ) -> Report: ...

@final
class Kept: ...

def fit(
    matrix: tuple[int, int, bool, Array, Pattern | None, Callable[[Array, bool], Array] | None],
    data: tuple[Array, bool, float, Array | float, Array | float],
    more_terms: tuple[Array, Array, Array, float] | None,
    outputs: tuple[Array, Array | None, Array | None, NDArray[np.int64] | None],
    settings: _Settings,
    is_basic: bool,
    kept: Kept | None,
) -> Report: ...
def summarize(
    terms: tuple[float, Array | float, Array | float], outputs: tuple[Array, Array, Array, NDArray[np.int64]]
) -> tuple[NDArray[np.int64], Array, Array, NDArray[np.int64]]: ...
def stop_when(condition: Callable[[], bool]) -> None: ...
