# A servo axis, from its encoder and its commanded force. servo_log.py simulates one.
version: 1
name: servo
states: [position]
inputs: [force]
parameters: [mass, viscous, load]
dynamics:
  - force = mass*position'' + viscous*position' + load
period: 0.002
window: 0.02
