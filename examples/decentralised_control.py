"""Balance three inverted pendulums joined by springs, each from its own sensors alone.

`synthesize` writes the model, solves it and verifies the closed loop. A pattern says which
entries of the gain may differ from zero.
"""

import numpy as np

from cvx_nlsdp.control import Plant, synthesize

pendulum = np.array([[0, 1], [2, 0]])  # the states are its angle and its rate
springs = np.array([[-1, 1, 0], [1, -3, 2], [0, 2, -2]])  # torques from angles
A = np.kron(np.eye(3), pendulum) + np.kron(springs, [[0, 0], [1, 0]])
B = np.kron(np.eye(3), [[0], [1]])
plant = Plant(A=A, B=B)  # every state is disturbed and measured; states and controls cost alike

own_sensors = np.kron(np.eye(3), [[1, 1]])
local = synthesize(plant, "h2", pattern=own_sensors)
central = synthesize(plant, "h2")

print(f"status: {local.status}")
print(f"gain:\n{local.K.round(3)}")
print(f"H2 norm: {local.cost:.5f}")
print(f"H2 norm if every controller saw every sensor: {central.cost:.5f}")
