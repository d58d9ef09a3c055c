"""Least squares with an A that is too large to read off from its products."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array
from ._operators import product, transposed_product
from ._quadratic import Solver

# A fit ends with a step that gains under this share of the objective, or with a residual under this share of b.
LAST_GAIN = 1e-10
LAST_RESIDUAL = 1e-13
STEPS = 6
STALLED = -17


@dataclass
class Normal:
    """A'A, with the ridge."""

    a: Any
    ridge: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.a.shape[1], self.a.shape[1]

    def matvec(self, v: Array) -> Array:
        return transposed_product(self.a, product(self.a, v)) + self.ridge * v


class OperatorFit:
    """Each step solves the normal equations for a correction, from A's own residual."""

    def __init__(self, a: Any, ridge: float, max_iter: int) -> None:
        if not 0 <= ridge < np.inf:
            raise ValueError(f"ridge is {ridge}, but it must be finite and at least 0")
        self.a, self.ridge = a, ridge
        self.solver = Solver(Normal(a, ridge), max_iter=max_iter)
        self.iterations = 0

    def solve(self, b: Array, lower: Array | float, upper: Array | float, x: Array, z: Array) -> tuple[int, float]:
        """Improves x and sets the gradient z. Returns the status and the residual's norm."""
        np.clip(x, lower, upper, out=x)
        status, gain = 0, np.inf
        for steps in range(STEPS + 1):
            r = product(self.a, x) - b
            z[:] = transposed_product(self.a, r) + self.ridge * x
            square = r @ r + self.ridge * (x @ x)
            is_done = gain <= LAST_GAIN * square or square <= LAST_RESIDUAL**2 * (b @ b)
            if status != 0 or steps == STEPS or (is_done and steps > 0):
                break
            below, above = lower - x, upper - x
            step = self.solver._quietly(z, below, above, np.zeros(len(x)), None)
            status, gain, self.iterations = step.status, -step.fun, self.iterations + step.nit
            x[:] = np.select([step.x <= below, step.x >= above], [lower, upper], np.clip(x + step.x, lower, upper))
        return status or (0 if is_done else STALLED), float(np.linalg.norm(r))
