# The pendulum of Tang, Lasserre and Yang (2024): Euler steps, each disturbed by at most 0.1.
# `sme demo` simulates it. For real hardware start from dfki_pendulum.yaml.
version: 1
name: pendulum

states: [angle, velocity]             # rad from hanging, rad/s
inputs: [torque]                      # N m
parameters: [damping, gain, gravity]  # b/ml^2, 1/ml^2, g/l
angles: [angle]

dynamics:
  - next(angle) = angle + dt*velocity
  - next(velocity) = velocity + dt*(gain*torque - damping*velocity - gravity*sin(angle))

period: 0.01  # s; a step more than a quarter away from it is a gap
bound: 0.1    # on the length of the two residuals
norm: 2

joints:  # for sensor_msgs/JointState
  angle: pendulum/position
  velocity: pendulum/velocity
  torque: pendulum/effort
