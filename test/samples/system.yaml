format: sme_ros/system
version: 1
name: cart
states: [velocity]
inputs: [force]
parameters: [drag, gain]
dynamics:
  - next(velocity) = velocity + dt*(gain*force - drag*velocity)
period: 0.05
bound: 0.002
priors:
  drag: [0, 10]
joints:
  velocity: cart/velocity
  force: cart/effort
