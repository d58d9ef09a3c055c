"""Quadratic programs."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, MatrixLike, compressed, doubles, epsilon, flat, is_operator, is_sparse, parts, side, vector
from ._operators import check_symmetric, product
from ._results import Solution
from ._waiting import interruptibly


class Solver:
    """Minimizes x'Hx / 2 + g'x within bounds, and keeps its factors and its answer from one solve to the next.

    H is symmetric and positive semi-definite: an array, a sparse matrix or a LinearOperator. An array or a matrix is
    read at once, so later changes to it have no effect. A Solver serves one thread at a time.

    A success proves that at most the share tol of the objective is left to gain; 0 asks for as little as rounding
    allows. If H or g is of float32, both are taken to be known to seven figures. least_eigenvalue is a number that
    every H's least eigenvalue is known to reach, such as a ridge. It spares products, and the proof rests on it.

    max_iter and time_limit, in CPU seconds, hold for each solve. threads is the most to use; by default it is
    BQP_NUM_THREADS, else OMP_NUM_THREADS, else the cores. verbose prints a line for each iteration.
    """

    def __init__(
        self,
        H: MatrixLike,
        *,
        tol: float = 1e-8,
        least_eigenvalue: float = 0.0,
        max_iter: int = 1000,
        time_limit: float | None = None,
        threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        for name, value in (("max_iter", max_iter), ("time_limit", time_limit), ("threads", threads)):
            if value is not None and not value >= 0:
                raise ValueError(f"{name} is {value}, but it must be at least 0")
        if not 0 <= tol <= 1:
            raise ValueError(f"tol is {tol}, but it must be from 0 to 1")
        if not 0 <= least_eigenvalue < math.inf:
            raise ValueError(f"least_eigenvalue is {least_eigenvalue}, but it must be finite and at least 0")
        matrix = _square(H)
        self._n: int = matrix.shape[0]
        settings = int(max_iter), -1.0 if time_limit is None else time_limit, threads or 0, int(verbose)
        self._native = _native.Solver(self._n, settings, tol)
        self._least_eigenvalue = least_eigenvalue
        self._last = np.zeros(self._n)
        self._load(matrix)

    def solve(
        self,
        g: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        H: MatrixLike | None = None,
    ) -> Solution:
        """Solves as `bqp.solve` does. x0 is by default the last answer. An H of the same size replaces the last one."""
        return _warned(self._quietly(g, lower, upper, x0, H))

    def _quietly(
        self, g: ArrayLike, lower: ArrayLike | None, upper: ArrayLike | None, x0: ArrayLike | None, H: MatrixLike | None
    ) -> Solution:
        n = self._n
        if H is not None:
            self._load(_square(H))
        bounds = side("lower", lower, n, -math.inf), side("upper", upper, n, math.inf)
        x, gradient = (self._last if x0 is None else vector("x0", x0, n)).copy(), np.empty(n)
        known = max(self._epsilon, epsilon(g)), self._least_eigenvalue
        report = interruptibly(
            self._entries, self._native.solve, vector("g", g, n), bounds, known, x, gradient, self._multiply
        )
        if report.status == 0:
            self._last[:] = x
        return Solution(
            x, report.objective, gradient, report.norm_pg, report.iterations, report.status, report.message, report.gap
        )

    def _load(self, matrix: Any) -> None:
        if matrix.shape[0] != self._n:
            raise ValueError(f"H has {matrix.shape[0]} rows, but the first had {self._n}")
        if is_operator(matrix):
            check_symmetric(matrix)
            # The operator is called on the caller's thread.
            self._operator, self._entries, self._epsilon = matrix, 0, epsilon(matrix)
            interruptibly(0, self._native.load, None)
            return
        # Half of the figures may differ between the triangles, as they do in a computed inverse.
        tolerance = math.sqrt(epsilon(matrix))
        if is_sparse(matrix) and not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        by_rows, values, pattern = parts("H", matrix) if is_sparse(matrix) else (*flat(doubles("H", matrix)), None)
        interruptibly(values.size, self._native.load, (by_rows, values, pattern, tolerance))
        self._entries, self._epsilon = values.size, epsilon(matrix)

    def _multiply(self, v: Array) -> Array:
        return product(self._operator, v)


def solve(
    H: MatrixLike,
    g: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    tol: float = 1e-8,
    least_eigenvalue: float = 0.0,
    max_iter: int = 1000,
    time_limit: float | None = None,
    threads: int | None = None,
    verbose: bool = False,
) -> Solution:
    """Minimizes x'Hx / 2 + g'x subject to lower <= x <= upper.

    Each bound is one number, one for each variable, or None. x0 is the start, which may lie outside the bounds. H and
    the options are as for `Solver`.

    Bad input raises ValueError. A solve that fails gives a RuntimeWarning, and a Solution whose `success` is false.
    """
    solver = Solver(
        H,
        tol=tol,
        least_eigenvalue=least_eigenvalue,
        max_iter=max_iter,
        time_limit=time_limit,
        threads=threads,
        verbose=verbose,
    )
    return _warned(solver._quietly(g, lower, upper, x0, None))


def _square(H: Any) -> Any:
    if is_sparse(H):
        H = compressed("H", H)
    elif not is_operator(H):
        H = np.asarray(H)
    if len(H.shape) != 2 or H.shape[0] != H.shape[1]:
        raise ValueError(f"H must be square, but its shape is {H.shape}")
    return H


def _warned(solution: Solution) -> Solution:
    if not solution.success:
        warnings.warn(f"bqp has not solved the problem: {solution.message}", RuntimeWarning, stacklevel=3)
    return solution
