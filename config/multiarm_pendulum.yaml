# The free swing of Kaheman et al.'s single pendulum (dynamicslab/MultiArm-Pendulum), from the
# encoder alone.
version: 1
name: multiarm_pendulum

states: [angle]     # rad from upright
parameters: [a, b]  # gravity (1/s^2), damping (1/s)

dynamics:
  - angle'' = a*sin(angle) - b*angle'

max_step: 0.002  # s
window: 0.2      # second differences over 0.1 s each way
stride: 0.01
# This is 1.2 times the smallest bound that the recording allows, which suits that recording only.
# Measure your own system with `sme noise`.
bound: 0.00212   # rad

joints:
  angle: pendulum/position
