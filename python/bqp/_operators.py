"""Matrices that are known only through their products."""

from typing import Any

import numpy as np

from ._arrays import Array, vector

# Products may be noisy, so only this share of asymmetry counts.
ASYMMETRY = 1e-4


def product(operator: Any, v: Array) -> Array:
    """A copy, since an operator may return its argument or a buffer of its own."""
    return vector("the operator's product", operator.matvec(v.copy()), operator.shape[0]).copy()


def transposed_product(operator: Any, r: Array) -> Array:
    return vector("the operator's transposed product", operator.rmatvec(r.copy()), operator.shape[1]).copy()


def entries(operator: Any) -> Array:
    """The whole matrix, by one product for each row or each column, whichever are fewer."""
    m, n = operator.shape
    multiply, count = (product, n) if n <= m else (transposed_product, m)
    lines = np.array([multiply(operator, np.eye(1, count, k)[0]) for k in range(count)]).reshape(count, max(m, n))
    return lines.T if n <= m else lines


def check_symmetric(operator: Any) -> None:
    """Compares u'Hv with v'Hu. If they differ, halving u and v leads to an entry that is to blame."""
    probes = np.random.default_rng(0).standard_normal((2, operator.shape[0]))
    with_u, with_v = (product(operator, probe) for probe in probes)
    gap = probes[0] @ with_v - probes[1] @ with_u
    if not abs(gap) > ASYMMETRY * (np.linalg.norm(with_u) + np.linalg.norm(with_v)):
        return
    for probe in probes:
        while len(support := np.flatnonzero(probe)) > 1:
            whole = probe.copy()
            probe[support[len(support) // 2 :]] = 0
            half = probes[0] @ product(operator, probes[1]) - probes[1] @ product(operator, probes[0])
            if abs(half) < abs(gap - half):
                probe[:], half = whole - probe, gap - half
            gap = half
    i, j = np.abs(probes).argmax(axis=1)
    with_i, with_j = (product(operator, (probe != 0).astype(float)) for probe in probes)
    raise ValueError(f"H is not symmetric: H[{i}, {j}] is {with_j[i]}, but H[{j}, {i}] is {with_i[j]}")
