# A brushed DC motor with viscous and Coulomb friction. The bounds are examples: find your own
# with `sme noise`. Voltage and current fix the inertia and the friction too, because the torque
# constant equals the back-EMF constant in SI units.
version: 1
name: dc_motor

states: [current, speed]  # A, rad/s
inputs: [voltage]         # V, held from one sample to the next
parameters:
  - inductance      # H
  - resistance      # ohm
  - motor_constant  # V s/rad, or N m/A
  - inertia         # kg m^2
  - viscous         # N m s/rad
  - coulomb         # N m

dynamics:
  - voltage = inductance*current' + resistance*current + motor_constant*speed
  - motor_constant*current = inertia*speed' + viscous*speed + coulomb*sign(speed)

priors:
  viscous: [0, .inf]
  coulomb: [0, .inf]

max_step: 0.002  # s
window: 0.02
stride: 0.005
bound: [1.0e-3, 2.0e-5]  # the residuals integrated over a window: V s and N m s
norm: inf
