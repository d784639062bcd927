# A joint whose motor drives its link through a spring, pushed by a torque that nobody measures.
#
#   0.05 motor'' = torque - 0.1 motor' - 40 (motor - link)
#   0.20 link''  = external - 0.2 link' + 40 (motor - link)
#
# No equation says how the external torque evolves, so there are fewer equations than states and E
# is rectangular. The last row is algebraic: it names the spring's torque.
time: continuous
period: 0.02
states: [motor, link, motor_speed, link_speed, spring, external]
inputs: [torque]
outputs: [motor_angle, link_angle, link_rate]

E:
  - [1, 0, 0,    0,   0, 0]
  - [0, 1, 0,    0,   0, 0]
  - [0, 0, 0.05, 0,   0, 0]
  - [0, 0, 0,    0.2, 0, 0]
  - [0, 0, 0,    0,   0, 0]
A:
  - [ 0,   0,  1,    0,    0, 0]
  - [ 0,   0,  0,    1,    0, 0]
  - [ 0,   0, -0.1,  0,   -1, 0]
  - [ 0,   0,  0,   -0.2,  1, 1]
  - [40, -40,  0,    0,   -1, 0]
B: [[0], [0], [1], [0], [0]]
C: [[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0]]

# `external` is estimated as one value for each step. The noise on the link's row, 0.03 N m, must
# cover how far the real torque strays from that value within the step.
box:
  process: [0, 0, 0.02, 0.03, 0]
  measurement: [0.0002, 0.0002, 0.005]
  initial: [0.02, 0.02, 0.5, 0.5, 2, 5]

# For the minimax estimators: the energy of any one period. minimax-observer holds each output
# between samples, so here `measurement` also covers how far an output moves in a period.
energy:
  process: [0, 0, 4.0e-5, 1.0e-4, 0]
  measurement: [4.0e-4, 4.0e-4, 2.5e-3]
  initial: [0.0024, 0.0024, 1.5, 1.5, 24, 150]
  per_step: true

# Joints are looked up by name in each message, so their order does not matter.
signals:
  torque: {topic: /joint_states, field: "effort[motor]"}
  motor_angle: {topic: /joint_states, field: "position[motor]"}
  link_angle: {topic: /joint_states, field: "position[link]"}
  link_rate: {topic: /joint_states, field: "velocity[link]"}

excitation:
  torque: {amplitude: 0.5, frequency: 0.7}
  external: {amplitude: 1.5, frequency: 0.3}
