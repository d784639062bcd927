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
outputs: [encoder, tachometer]

E:
  - [1, 0, 0,  0,         0,        0,       0, 0]
  - [0, 1, 0,  0,         0,        0,       0, 0]
  - [0, 0, 1,  0,         0,        0,       0, 0]
  - [0, 0, 0, 18.7532,   -7.94493,  7.94494, 0, 0]
  - [0, 0, 0, -7.94493,  31.8182, -26.8182,  0, 0]
  - [0, 0, 0,  7.94494, -26.8182,  26.8182,  0, 0]
  - [0, 0, 0,  0,         0,        0,       0, 0]
  - [0, 0, 0,  0,         0,        0,       0, 0]
A:
  - [  0,        0,        0,        1,        0,        0,       0, 0]
  - [  0,        0,        0,        0,        1,        0,       0, 0]
  - [  0,        0,        0,        0,        0,        1,       0, 0]
  - [-67.4894, -69.2393,  69.2393,   1.52143,  1.55168, -1.55168, 1, 0]
  - [-69.8124,  -1.68624,  1.68617, -3.22064, -3.28467,  3.28467, 0, 0]
  - [ 69.8123,   1.68617, 68.2707,   3.22064,  3.28467, -3.28467, 0, 1]
  - [  1,        0,        0,        0,        0,        0,       0, 0]
  - [  0,        0,        1,        0,        0,        0,       0, 0]
B: [[0, 0, 0], [0, 0, 0], [0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]]

# Only the coordinate that is free to move is measured. There is no force sensor.
C: [[0, 1, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 0]]

# Each torque is off by up to 0.05 N m, and may vary as it likes within that. The kinematics and the
# contact are exact: noise on those rows would have to be differentiated.
box:
  process: [0, 0, 0, 0.05, 0.05, 0.05, 0, 0]
  measurement: [0.001, 0.002]
  initial: [0, 0.05, 0, 0, 0.05, 0, 50, 50]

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
