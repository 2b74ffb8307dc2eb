"""Write servo.csv: a simulated servo axis, whose encoder is coarse, following a slow trajectory.

python examples/servo_log.py
sme noise servo.csv --model examples/servo.yaml --nominal 2 8 3
"""

import numpy as np

MASS, VISCOUS, LOAD = 2.0, 8.0, 3.0  # kg, N s/m, N
STEP, COUNT = 0.002, 2e-4  # s, and m for one count of the encoder

random, position, speed, rows = np.random.default_rng(0), 0.0, 0.0, []
for time in np.arange(0, 8, STEP):
    measured = COUNT * round(position / COUNT)
    target = 0.1 * np.sin(2.1 * time) + 0.03 * np.sin(6.7 * time)
    force = 400 * (target - measured) - 30 * speed
    rows.append((time, measured, force))
    # The exact motion under a force that is held for one step.
    terminal = (force + random.uniform(-0.2, 0.2) - LOAD) / VISCOUS
    change = (terminal - speed) * -np.expm1(-VISCOUS / MASS * STEP)
    position += terminal * STEP - change * MASS / VISCOUS
    speed += change
np.savetxt("servo.csv", rows, "%.9g", ",", header="time,position,force", comments="")
