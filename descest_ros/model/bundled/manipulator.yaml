# A three-link arm with its tool held on a surface, linearised about its working point. The numbers
# are those of `mobile_manipulator` in the NLEVP collection; the inputs and sensors are our choice.
#
#   M q'' + D q' + K q = torque + F' force        F q = 0
#
# The constraint is on positions, and the contact forces appear only after it is differentiated
# twice: index 3. Sampling finds the hidden constraints on the speeds and the forces by itself.
time: continuous
period: 0.01
states: [q1, q2, q3, v1, v2, v3, force1, force2]
inputs: [torque1, torque2, torque3]

# Each torque is off by up to 0.05 N m, and may vary as it likes within that. The kinematics and the
# contact are exact: noise on those rows would have to be differentiated.
equations:
  - der(q1) = v1
  - der(q2) = v2
  - der(q3) = v3
  - 18.7532 * der(v1) - 7.94493 * der(v2) + 7.94494 * der(v3)
    = -67.4894 * q1 - 69.2393 * q2 + 69.2393 * q3
    + 1.52143 * v1 + 1.55168 * v2 - 1.55168 * v3 + force1 + torque1 +- 0.05
  - -7.94493 * der(v1) + 31.8182 * der(v2) - 26.8182 * der(v3)
    = -69.8124 * q1 - 1.68624 * q2 + 1.68617 * q3
    - 3.22064 * v1 - 3.28467 * v2 + 3.28467 * v3 + torque2 +- 0.05
  - 7.94494 * der(v1) - 26.8182 * der(v2) + 26.8182 * der(v3)
    = 69.8123 * q1 + 1.68617 * q2 + 68.2707 * q3
    + 3.22064 * v1 + 3.28467 * v2 - 3.28467 * v3 + force2 + torque3 +- 0.05
  - 0 = q1
  - 0 = q3

# Only the coordinate that is free to move is measured. There is no force sensor.
measurements:
  encoder: q2 +- 0.001
  tachometer: v2 +- 0.002
initial: {q1: 0, q2: 0 +- 0.05, q3: 0, v1: 0, v2: 0 +- 0.05, v3: 0, force1: 0 +- 50, force2: 0 +- 50}

# For the minimax estimators: the energy of any one period. minimax-observer holds each output
# between samples, so here `measurement` also covers how far an output moves in a period.
energy:
  process: [0, 0, 0, 1.5e-4, 1.5e-4, 1.5e-4, 0, 0]
  measurement: [2.5e-7, 1.0e-6]
  initial: [0, 0.01, 0, 0, 0.01, 0, 10000, 10000]
  per_step: true

excitation:
  torque1: {amplitude: 2, frequency: 0.5}
  torque2: {amplitude: 5, frequency: 0.4, phase: 1.5707963267948966}
  torque3: {offset: -3, amplitude: 1, frequency: 0.7}
