"""Runs the tests of `nnls` and `lsq_linear` that come in SciPy's wheel, on our functions."""

import re
import subprocess
import sys

import scipy

RUNNER = """
import os, sys, bqp, pytest, scipy.optimize
os.environ["SCIPY_XSLOW"] = "1"
scipy.optimize.nnls, scipy.optimize.lsq_linear = bqp.nnls, bqp.lsq_linear
modules = [f"scipy.optimize.tests.test_{name}" for name in ("nnls", "lsq_linear")]
sys.exit(pytest.main(["-q", "-rf", "--tb=short", "-p", "no:cacheprovider", "--pyargs", *modules]))
"""
# These test what belongs to SciPy's own methods.
EXEMPT = {
    "TestNNLS::test_maxiter": "a count of SciPy's iterations",
    "TestNNLS::test_atol_deprecation_warning": "an option that is ignored",
    "TestErrorChecking::test_option_lsmr_tol": "an option that is ignored",
    "TestErrorChecking::test_option_lsmr_maxiter": "an option that is ignored",
    "TestTRF::test_sparse_ill_conditioned": "it expects LSMR to miss the answer",
    "TestNNLS::test_nnls_gh21021_ex1": "one of many minimizers",
    "TestNNLS::test_gh_22791_32bit": "one of many minimizers",
    "TestNNLS::test_2D_not_singleton_RHS_input_2": "it expects several right-hand sides to be refused",
}
GONE = {"TestNNLS::test_atol_deprecation_warning"}
IS_NEWER = not scipy.__version__.startswith("1.17.")


def test_only_the_exempt_ones_fail(tmp_path):
    output = subprocess.run([sys.executable, "-c", RUNNER], cwd=tmp_path, capture_output=True, text=True).stdout
    failed = set(re.findall(r"^FAILED .*?::(\S+)", output, re.MULTILINE))
    assert failed == set(EXEMPT) - (GONE if IS_NEWER else set()), output
    assert f"{30 if IS_NEWER else 29} passed" in output
