"""The solver conformance tests that ship inside CVXPY."""

import pytest
from cvxpy.tests import solver_test_helpers as helpers

import cvx_nlsdp  # noqa: F401  (registers the solve method)

KINDS = ("LPs", "QPs", "SOCPs", "SDPs", "ECPs", "PCPs", "MixedCPs")
LEFT_OUT = {
    "_attr": "inspects the data that CVXPY hands to a conic solver",
    "lp_7": "needs the extended precision of SDPA-GMP",
    "pcp_2": "fails with Clarabel too",
}
TESTS = {
    name: getattr(suite, name)
    for suite in (getattr(helpers, f"StandardTest{kind}") for kind in KINDS)
    for name in dir(suite)
    if name.startswith("test_") and not any(word in name for word in LEFT_OUT)
}


def test_the_suites_are_found():
    assert len(TESTS) >= 20


@pytest.mark.parametrize("name", TESTS)
def test_standard_problem(name):
    TESTS[name](solver=None, method="shifted_kkt")
