# DFKI's motor-driven pendulum (dfki-ric-underactuated-lab/torque_limited_simple_pendulum).
version: 1
name: dfki_pendulum

states: [position, velocity]  # rad from hanging, rad/s
inputs: [torque]              # N m
parameters: [a, b, c]         # gravity (1/s^2), damping (1/s), gain (1/(kg m^2))
interpolated: [torque]        # it is measured, not commanded

dynamics:
  - velocity' = -a*sin(position) - b*velocity + c*torque

max_step: 0.03  # s
window: 0.3
# This is 1.2 times the smallest bound that the direct collocation run allows, which suits that
# recording only. Measure your own system with `sme noise`.
bound: 0.82     # rad/s over a window

joints:
  position: pendulum/position
  velocity: pendulum/velocity
  torque: pendulum/effort
