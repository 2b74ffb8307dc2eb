# A cart on a spring, as next(x) = A x + B u. A number is a known entry and a name an unknown one.
# `A: unknown` names every entry. With a `window`, the matrices give x' instead.
version: 1
name: linear

states: [position, velocity]  # m, m/s
inputs: [force]               # N

A:
  - [1, 0.01]
  - [a21, a22]
B:
  - [0]
  - [b2]

priors:
  a22: [0, 1]  # the cart does not speed up by itself

period: 0.01
bound: [0.001, 0.01]  # m and m/s in one step,
norm: inf             # each on its own

joints:
  position: cart/position
  velocity: cart/velocity
  force: cart/effort
