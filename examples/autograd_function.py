"""Choose when to take three blood samples, to learn the most about how a drug is absorbed.

The information matrix is an ordinary Python function of the times. `nl.function` makes it an
atom, and autograd supplies its derivatives.
"""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np

import cvx_nlsdp as nl

ABSORPTION, ELIMINATION = 1.5, 0.2  # the expected rates, per hour


def information(hours):
    """Fisher's matrix for the logarithms of the dose and the two rates.

    The concentration is dose * (exp(-ELIMINATION t) - exp(-ABSORPTION t)), at a dose of 1.
    """
    slow, fast = anp.exp(-ELIMINATION * hours), anp.exp(-ABSORPTION * hours)
    slopes = anp.stack([slow - fast, ABSORPTION * hours * fast, -ELIMINATION * hours * slow])
    return slopes @ slopes.T


hours = cp.Variable(3, bounds=[0, 24], value=[1.0, 4.0, 12.0])  # a first guess
worst_direction = cp.lambda_min(nl.function(information, hours))
problem = cp.Problem(cp.Maximize(worst_direction))
print(f"least information at the guess: {worst_direction.value:.6f}")
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"least information: {problem.value:.6f}")
print(f"sample at hours: {np.sort(hours.value).round(2)}")
