"""Least squares, with SciPy's signatures."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Array, MatrixLike, compressed, doubles, flat, is_operator, is_sparse, parts, side
from ._operators import product
from ._results import Deferred, FitResult, fit_result
from ._waiting import interruptibly

# The least limit on iterations. SciPy's are of another size, so its users' limits can only raise this one.
ITERATIONS = 10_000
ITERATION_LIMIT = -18
MESSAGES = {
    -1: "bqp could not reach the minimum, because of rounding or overflow.",
    0: "bqp reached its limit on iterations.",
    1: "bqp has found the minimum, with some variables on their bounds.",
    3: "bqp has found the minimum, with no variable on a bound.",
}


def nnls(
    A: MatrixLike,
    b: ArrayLike,
    maxiter: int | None = None,
    *,
    atol: float | None = None,
    x0: ArrayLike | None = None,
    ridge: float = 0.0,
) -> tuple[Array, Any]:
    """Minimizes |Ax - b|^2 + ridge |x|^2 subject to x >= 0. Returns x and |Ax - b|, as scipy.optimize.nnls does.

    A has m rows and n columns, and is an array, a sparse matrix or a LinearOperator. b has m elements, or k > 1 columns
    of m; x then has k columns of n, and there are k norms. x0 is a start: one for all columns, or one for each.
    maxiter can only raise bqp's own limit, and atol is ignored.

    Bad input raises ValueError, and a fit that fails raises RuntimeError.
    """
    a, b = _matrix(A), doubles("b", b)
    if b.ndim == 2 and b.shape[1] == 1:
        b = b[:, 0]
    x, count = _start(a, b, x0)
    norms = np.empty(count)
    status, _ = _fit(a, b, (ridge, 0.0, math.inf), (x.ravel(), None, norms, None), maxiter, 0)
    if status != 0:
        raise RuntimeError(MESSAGES[0 if status == ITERATION_LIMIT else -1])
    return (x, norms.item()) if b.ndim == 1 else (x.T, norms)


def lsq_linear(
    A: MatrixLike,
    b: ArrayLike,
    bounds: Any = (-math.inf, math.inf),
    method: str = "trf",
    tol: float = 1e-10,
    lsq_solver: str | None = None,
    lsmr_tol: float | str | None = None,
    max_iter: int | None = None,
    verbose: int = 0,
    *,
    lsmr_maxiter: int | None = None,
    x0: ArrayLike | None = None,
    ridge: float = 0.0,
) -> FitResult:
    """Minimizes |Ax - b|^2 / 2 + ridge |x|^2 / 2 within bounds, as scipy.optimize.lsq_linear does.

    bounds is a pair, or SciPy's Bounds. Each side is one number or one for each variable, and the two may be equal.
    A, b and x0 are as for `nnls`. max_iter can only raise bqp's own limit. verbose 1 prints the outcome, and 2 each
    iteration too. method, tol, lsq_solver, lsmr_tol and lsmr_maxiter are ignored.

    The result has x; cost, the objective; fun, which is Ax - b; optimality, the largest element of the projected
    gradient; active_mask, -1 on a lower bound and 1 on an upper; nit; status, which is positive if solved, 0 at the limit
    on iterations and -1 after any other failure; message; success; and unbounded_sol. That last is computed when it is
    first read, from A as it then is: by numpy.linalg.lstsq for an array, and otherwise by SciPy's lsmr.

    If b has columns, then cost, optimality and status have an element for each, and x, fun and active_mask a column.
    success tells whether all are solved. Bad input raises ValueError.
    """
    a = _matrix(A, vector_is_row=True)
    b = doubles("b", b)
    if b.ndim == 0:
        b = b.reshape(1)
    terms = ridge, *_sides(bounds, a.shape[1])
    x, count = _start(a, b, x0)
    outputs = x.ravel(), np.empty(x.size), np.empty(count), np.empty(count, np.int64)
    worst, iterations = _fit(a, b, terms, outputs, max_iter, int(verbose >= 2))

    active, costs, optimalities, statuses = _native.summarize(terms, outputs)
    least, kept_b = min(statuses.tolist(), default=3), b.copy()
    if verbose:
        print(MESSAGES[least], f"Iterations {iterations}, cost {costs.sum():.4e}.")
    fields = {
        "x": x.T,
        "cost": costs[0] if b.ndim == 1 else costs,
        "fun": (a.dot(x.T) if hasattr(a, "dot") else np.apply_along_axis(a.matvec, 0, x.T)) - b,
        "optimality": optimalities[0] if b.ndim == 1 else optimalities,
        "active_mask": active.reshape(x.shape).T,
        "unbounded_sol": Deferred(lambda: _unbounded(a, kept_b)),
        "nit": 0 if least == 3 else iterations,
        "status": least if b.ndim == 1 else statuses,
        "message": MESSAGES[least],
        "success": worst == 0,
    }
    return fit_result(fields)


def _matrix(A: Any, vector_is_row: bool = False) -> Any:
    """An array of doubles, a compressed sparse matrix, or an operator."""
    if type(A) is not np.ndarray:
        if is_sparse(A):
            return compressed("A", A)
        if is_operator(A):
            return A
    a = doubles("A", A)
    if a.ndim < 2 and vector_is_row:
        return a.reshape(1, -1)
    if a.ndim != 2:
        raise ValueError(f"A must have two dimensions, but its shape is {a.shape}")
    return a


def _sides(bounds: Any, n: int) -> tuple[Array | float, Array | float]:
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a pair of lower and upper bounds") from None
    return side("the lower bound", lower, n, -math.inf), side("the upper bound", upper, n, math.inf)


def _start(a: Any, b: Array, x0: ArrayLike | None) -> tuple[Array, int]:
    """A row for each of b's columns, and their number."""
    m, n = a.shape
    if not 1 <= b.ndim <= 2 or len(b) != m:
        raise ValueError(f"Incompatible dimensions: A has {m} rows, but the shape of b is {b.shape}")
    x = np.zeros(n if b.ndim == 1 else (b.shape[1], n))
    if x0 is not None:
        start = doubles("x0", x0)
        if start.shape not in ((n,), (n, 1), x.T.shape):
            raise ValueError(f"x0 has the shape {start.shape}, but x has {x.T.shape}")
        x[...] = start.T
    return x, 1 if b.ndim == 1 else len(x)


def _fit(
    a: Any,
    b: Array,
    terms: tuple[float, Array | float, Array | float],
    outputs: tuple[Array, Array | None, Array, NDArray[np.int64] | None],
    max_iter: int | None,
    print_level: int,
) -> tuple[int, int]:
    """Returns the first status that is not 0, if there is one, and the iterations."""
    limit = int(min(max(max_iter, ITERATIONS), 2**31)) if max_iter else ITERATIONS
    multiply = None
    if type(a) is np.ndarray:
        (by_rows, values), pattern = flat(a), None
    elif is_sparse(a):
        by_rows, values, pattern = parts("A", a)
    else:
        # With no values, the call stays on the caller's thread, where an operator expects to be called.
        by_rows, values, pattern, multiply = True, np.empty(0), None, functools.partial(product, a)
    (m, n), (is_interleaved, sides) = a.shape, flat(b)
    report = interruptibly(
        values.size,
        _native.fit,
        (m, n, by_rows, values, pattern),
        (sides, is_interleaved, *terms),
        outputs,
        (limit, -1.0, 0, print_level),
        multiply,
    )
    return report.status, report.iterations


def _unbounded(a: Any, b: Array) -> Any:
    if isinstance(a, np.ndarray):
        return np.linalg.lstsq(a, b, rcond=-1)
    # Such an A has come from SciPy.
    from scipy.sparse.linalg import lsmr

    if b.ndim == 1:
        return lsmr(a, b, atol=1e-12, btol=1e-12)
    return tuple(np.array(field).T for field in zip(*(_unbounded(a, column) for column in b.T), strict=True))
