from collections.abc import Callable
from typing import Any, TypeAlias, final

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
    def __new__(
        cls, n: int, settings: _Settings, tolerance: float, least_eigenvalue: float, check_convex: bool
    ) -> Solver: ...
    def load(self, matrix: tuple[bool, Array, Pattern | None, float] | None) -> None: ...
    def solve(
        self, g: object, lower: object, upper: object, start: object, epsilon: float, multiply: object
    ) -> tuple[Any, ...] | None: ...
    def solve_batch(
        self,
        squares: tuple[Array, float] | None,
        data: list[Array],
        epsilon: float,
        outputs: tuple[list[Array], list[NDArray[np.int64]]],
    ) -> None: ...
    def solve_face(self, r: Array, y: Array) -> None: ...
    def save(self) -> tuple[Any, ...]: ...
    def restore(self, h: object, x: Array, sides: NDArray[np.int64] | None) -> None: ...

@final
class Kept:
    def solve_face(self, values: Array, ridge: float, sides: NDArray[np.int64], r: Array, y: Array) -> None: ...

def message(status: int) -> str: ...
def small_nnls(a: object, b: object) -> tuple[Array, float] | None: ...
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
