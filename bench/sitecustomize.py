"""Runs before each benchmark. Where OpenBLAS is pinned to old kernels, lets NumPy's and SciPy's choose their best.

The pin is then put back, for any older OpenBLAS that needs it."""

import importlib
import os

pinned = {name: value for name, value in os.environ.items() if name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
if pinned:
    for name in pinned:
        del os.environ[name]
    importlib.import_module("scipy.linalg")
    os.environ |= pinned
