"""Share a power budget among parallel Gaussian channels, for the greatest capacity.

The first experiment of Yamakawa and Yamashita (2013). They print it as a minimisation, whose
answer would be to send nothing. As a maximisation it is convex.
"""

import cvxpy as cp
import numpy as np

import cvx_nlsdp  # noqa: F401  (registers method="shifted_kkt")


def random_channels(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's crosstalk and noise, uniform on [0, 1]."""
    rng = np.random.default_rng(seed)
    return rng.random(n), rng.random(n)


def channel_capacity(crosstalk: np.ndarray, noise: np.ndarray) -> cp.Problem:
    n = len(noise)
    power = cp.Variable(n, nonneg=True, name="power")
    ratio = cp.Variable(n, nonneg=True, name="ratio")  # of signal to interference and noise
    constraints = [cp.mean(power) <= 1]
    for i, (a, r) in enumerate(zip(crosstalk, noise)):
        # This says that ratio <= power / (a power + r).
        block = cp.bmat([[1 - a * ratio[i], r**0.5], [r**0.5, a * power[i] + r]])
        constraints.append(block >> 0)
    return cp.Problem(cp.Maximize(0.5 * cp.sum(cp.log1p(ratio))), constraints)


if __name__ == "__main__":
    crosstalk, noise = random_channels(10)
    problem = channel_capacity(crosstalk, noise)
    problem.solve(method="shifted_kkt")
    print(f"status: {problem.status}")
    print(f"capacity: {problem.value:.6f} nats")
    print(f"powers: {problem.var_dict['power'].value.round(2)}")
    print(f"worth of one more unit of mean power: {problem.constraints[0].dual_value:.4f} nats")
