"""Tune one PI controller for a process whose gain, lag and delay change with the operating point.

The soft goal is the worst response to a load, and the hard goals bound the sensitivity peak on
each plant. Pass a folder to save the plots there.
"""

import sys
from pathlib import Path

import cvxpy as cp

import cvx_nlsdp as nl
from cvx_nlsdp.control import Block, feedback, plot_goals, plot_step, tf


def process(gain: float, lag: float, delay: float) -> Block:
    """A first-order lag, with the second-order Pade approximation of a delay."""
    pade = tf([delay**2, -6 * delay, 12], [delay**2, 6 * delay, 12])
    return tf([gain], [lag, 1]) * pade


plants = {"idle": process(0.8, 8, 1.5), "normal": process(1, 5, 1), "full": process(1.5, 4, 0.8)}

kp, ki = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
C = tf([kp, ki], [1, 0])

loads = {name: feedback(G, C) for name, G in plants.items()}
slow = tf([1], [1, 0])  # loads are mostly slow
worst = cp.maximum(*(nl.hinf_norm(load, weight=slow) for load in loads.values()))
robust = [nl.hinf_norm(feedback(1, G * C)) <= 1.5 for G in plants.values()]
problem = cp.Problem(cp.Minimize(worst), robust)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"worst weighted response to a load: {problem.value:.4f}")
print(f"kp = {kp.value:.4f}, ki = {ki.value:.4f}")

if len(sys.argv) > 1:
    plot_goals(problem).savefig(Path(sys.argv[1], "goals.png"))
    plot_step(loads).savefig(Path(sys.argv[1], "steps.png"))
