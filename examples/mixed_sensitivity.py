"""Mixed sensitivity: a second-order controller for a resonant plant, written as blocks.

It minimises the peak gain of [W1 S; W2 K S]. Pass a folder to save the plots there.
"""

import sys
from pathlib import Path

import cvxpy as cp

import cvx_nlsdp as nl
from cvx_nlsdp.control import feedback, plot_goals, plot_step, ss, tf

G = tf([4], [1, 1]) * tf([25], [1, 3, 25])
W1 = tf([0.5, 1], [1, 0.01])  # tracking up to about 1 rad/s, with a peak of S below 2
W2 = tf([1, 1], [0.1, 10])  # little effort at high frequency

numerator, denominator = cp.Variable(3), cp.Variable(2)
K = tf(numerator, [1, denominator])
S = feedback(1, G * K)
problem = cp.Problem(cp.Minimize(nl.hinf_norm(ss([[W1 * S], [W2 * K * S]]))))
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}, with a peak of {problem.value:.4f}")
print(f"K = {numerator.value.round(3)} / [1 {denominator.value.round(3)}]")

if len(sys.argv) > 1:
    plot_goals(problem).savefig(Path(sys.argv[1], "goals.png"))
    plot_step({"reference to output": 1 - S}).savefig(Path(sys.argv[1], "step.png"))
