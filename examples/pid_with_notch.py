"""Tune a PID controller and a notch filter together, for a drive with a flexible shaft.

The speed loop is to follow as fast as it can, while the sensitivity peak, the overshoot and the
gain on sensor noise stay within limits. The shaft's resonance would set the pace without the notch.
Pass a folder to save the plots there.
"""

import sys
from pathlib import Path

import cvxpy as cp

import cvx_nlsdp as nl
from cvx_nlsdp.control import feedback, plot_goals, plot_step, tf

motor, shaft, amplifier = tf([20], [1, 1]), tf([900], [1, 1.8, 900]), tf([100], [1, 100])
G = motor * shaft * amplifier

kp, ki = cp.Variable(name="kp", bounds=[0, 10]), cp.Variable(name="ki", bounds=[0, 100])
kd = cp.Variable(name="kd", bounds=[0, 1])
centre = cp.Variable(name="centre", bounds=[15, 60])
depth = cp.Variable(name="depth", bounds=[0.02, 1])
pid = kp + tf([ki], [1, 0]) + tf([kd, 0], [0.01, 1])
notch = tf([1, depth * centre, centre**2], [1, centre, centre**2])
C = notch * pid

S = feedback(1, G * C)
T = G * C * S
# The weight 1 / s asks for |S| <= lag * frequency, which also bounds the error after a ramp.
lag = nl.hinf_norm(S, weight=tf([1], [1, 0]))
limits = [nl.hinf_norm(S) <= 1.5, nl.hinf_norm(T) <= 1.15, nl.hinf_norm(C * S) <= 1]
problem = cp.Problem(cp.Minimize(lag), limits)
problem.solve(method="shifted_kkt")

print(f"status: {problem.status}")
print(f"bandwidth: {1 / problem.value:.2f} rad/s")
for variable in (kp, ki, kd, centre, depth):
    print(f"{variable.name()} = {variable.value:.4g}")

if len(sys.argv) > 1:
    plot_goals(problem).savefig(Path(sys.argv[1], "goals.png"))
    plot_step({"reference": T, "load": G * S}).savefig(Path(sys.argv[1], "steps.png"))
