"""Solves through GALAHAD's own Python client. Passes only if our library is preloaded."""

import numpy as np
from galahad import bqp


def solve(h, g, upper):
    options = bqp.initialize()
    bqp.load(2, "dense", 3, None, None, None, options)
    x, z, x_stat = bqp.solve_qp(
        2, 0.0, np.array(g), 3, np.array(h), np.zeros(2), np.full(2, upper), np.ones(2), np.zeros(2)
    )
    inform = bqp.information()
    bqp.terminate()
    return x, z, x_stat, inform


x, z, x_stat, inform = solve([2.0, 1.0, 2.0], [-4.0, 1.0], 5.0)
assert inform["status"] == 0 and abs(inform["obj"] + 4) < 1e-12
assert np.allclose(x, [2, 0]) and np.allclose(z, [0, 3]) and list(x_stat) == [0, -1]

# GALAHAD's library calls this unbounded problem solved.
assert solve([0.0, 0.0, 0.0], [-4.0, 1.0], np.inf)[3]["status"] == -7
print("GALAHAD's Python client solves through bqp.")
