"""An atom that was added as the first release's manual described still works."""

import cvxpy as cp
import pytest

import cvx_nlsdp as nl
from cvx_nlsdp.adapter.registry import rule
from cvx_nlsdp.adapter.scalars import Scalar
from cvx_nlsdp.adapter.trees.registry import RULES


class one_sided(cp.exp):
    pass


def test_a_rule_from_the_first_release():
    x = cp.Variable(bounds=[1, 2])
    try:

        @rule(one_sided, directed=True)
        def lower(site, x):
            site.require(1, "Write cp.exp.")
            return site.builder.apply(Scalar("exp"), x)

        least = cp.Problem(cp.Minimize(one_sided(x))).solve(method="shifted_kkt")
        assert least == pytest.approx(2.7182818)
        with pytest.raises(nl.ModelError, match="only be minimised.*Write cp.exp"):
            cp.Problem(cp.Maximize(one_sided(x))).solve(method="shifted_kkt")
    finally:
        del RULES[one_sided]
