"""A success has the right x, and a caller's slip is no success."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bqp

KINDS = [sp.csr_array.toarray, sp.csr_array, aslinearoperator]


def springs(n):
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    return sp.csr_array(steps.T @ steps)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [9, 129])
def test_a_string_whose_ends_are_held_by_a_penalty_is_straight(n, kind, dtype):
    penalty = 2.0**100 * np.isin(np.arange(n), [0, n - 1])
    line = np.linspace(1, 2, n)
    h = sp.csr_array(springs(n) + sp.diags_array(penalty), dtype=dtype)
    solution = bqp.solve(kind(h), (-penalty * line).astype(dtype), 0, None, line * (penalty > 0))
    assert solution.success and np.abs(solution.x - line).max() < 1e-4


@pytest.mark.parametrize("n", [8, 20, 200])
def test_a_lane_in_a_maps_coordinates_is_the_one_in_its_own(n):
    bend = springs(n).toarray()
    h = np.eye(n) + 64 * bend @ bend
    g = -np.round(512 * np.sin(np.arange(n) * 20 / n)) / 1024
    near = bqp.solve(h, g, -0.25, 0.25).x
    origin = 2.0**22
    for loads in (g - origin, np.array([g - origin] * 3)):
        far = bqp.solve(h, loads, origin - 0.25, origin + 0.25)
        assert far.success and np.abs(far.x - origin - near).max() < 1e-7


@pytest.mark.parametrize("kind", KINDS)
def test_a_small_fit_beside_a_large_one(kind):
    rng = np.random.default_rng(0)
    blocks = [np.linalg.qr(rng.normal(size=(90, 30)))[0] * np.geomspace(1, 1e-3, 30) for _ in range(2)]
    turn = np.linalg.qr(rng.normal(size=(30, 30)))[0]
    a = scipy.linalg.block_diag(1e12 * blocks[0] @ turn, blocks[1] @ turn)
    x = 1 + rng.random(60)
    for far in (0, 1e7, 1e10):
        start = np.r_[np.zeros(30), far * rng.random(30)]
        assert np.abs(bqp.nnls(kind(sp.csr_array(a)), a @ x, x0=start)[0] - x).max() < 1e-6


def test_a_negative_diagonal_entry_is_no_success():
    with pytest.warns(RuntimeWarning, match="semi-definite"):
        assert bqp.solve([[-4]], [0], 0, 25).status == -20


@pytest.mark.parametrize("fit", [bqp.nnls, bqp.lsq_linear])
def test_a_kernel_that_is_not_flipped_is_no_transpose(fit):
    def blur(v):
        return np.convolve(v, [0.1, 1, 0.3], "same")

    with pytest.raises(ValueError, match="transpose"):
        fit(LinearOperator((500, 500), blur, blur, dtype=float), np.ones(500))


@pytest.mark.filterwarnings("ignore:bqp has not solved")
@pytest.mark.parametrize(
    ("n", "stencil", "seeds"),
    [(2000, [-1.0, 3, -3, 1], range(8)), (800, [1.0, -4, 6, -4, 1], [0, 3, 4, 7, 8, 12, 14, 18])],
)
def test_a_success_has_gained_all_that_the_rounding_of_the_gradient_hides(n, stencil, seeds):
    """H is of whole numbers, with a condition number of 1e17. The same problem as a fit gives a point to beat."""
    steps = sp.diags_array(stencil, offsets=range(len(stencil)), shape=(n + 1 - len(stencil), n)).tocsr()
    excesses = []
    for seed in seeds:
        walk = np.random.default_rng(seed).normal(0, 0.01, n).cumsum()
        solution = bqp.solve(steps @ steps.T, -(steps @ walk), -1e6, 1e6)
        if solution.success:
            witness = bqp.lsq_linear(steps.T, walk, (-1e6, 1e6)).x
            found, known = (np.sum((steps.T @ x - walk) ** 2) for x in (solution.x, witness))
            excesses.append((found - known) / (walk @ walk))
    assert len(excesses) >= 4 and max(excesses) <= 1e-6, excesses
