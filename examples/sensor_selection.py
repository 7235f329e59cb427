"""Choose four of twelve sensors, so that the worst direction of an estimate is known best.

Without its boolean variables the problem is convex, so the default solve proves the optimum.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers the solve method)

SENSORS, CHOSEN = 12, 4
rows = np.random.default_rng(1).normal(size=(SENSORS, 3))  # sensor i reads rows[i] @ state


def best_choice(used: cp.Variable) -> cp.Problem:
    information = rows.T @ cp.diag(used) @ rows
    problem = cp.Problem(cp.Maximize(cp.lambda_min(information)), [cp.sum(used) == CHOSEN])
    problem.solve(method="shifted_kkt")
    return problem


used = cp.Variable(SENSORS, boolean=True)
problem = best_choice(used)
result = problem.solver_stats.extra_stats
print(f"status: {problem.status}, after {result.nodes} nodes")
print(f"sensors {np.flatnonzero(used.value)} give {problem.value:.4f}")
print(f"no choice gives more than {result.bound:.4f}")

shares = cp.Variable(SENSORS, bounds=[0, 1])
best_choice(shares)
largest = np.sort(np.argsort(shares.value)[-CHOSEN:])
rounded = np.linalg.eigvalsh(rows[largest].T @ rows[largest])[0]
print(f"rounding the relaxation would choose {largest}, which give {rounded:.4f}")
