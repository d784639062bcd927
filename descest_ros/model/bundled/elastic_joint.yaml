# A joint whose motor drives its link through a spring, pushed by a torque that nobody measures.
#
# No equation says how the external torque evolves, so there are fewer equations than states and E
# is rectangular. The last row is algebraic: it names the spring's torque.
time: continuous
period: 0.02
states: [motor, link, motor_speed, link_speed, spring, external]
inputs: [torque]
units: {motor: rad, link: rad, motor_speed: rad/s, link_speed: rad/s, spring: N m, external: N m}
parameters: {motor_inertia: 0.05, link_inertia: 0.2, stiffness: 40}

# `external` is estimated as one value for each step. The noise on the link's row, 0.03 N m, must
# cover how far the real torque strays from that value within the step.
equations:
  - der(motor) = motor_speed
  - der(link) = link_speed
  - motor_inertia * der(motor_speed) = torque - 0.1 * motor_speed - spring +- 0.02
  - link_inertia * der(link_speed) = external - 0.2 * link_speed + spring +- 0.03
  - spring = stiffness * (motor - link)
measurements:
  motor_angle: motor +- 0.0002
  link_angle: link +- 0.0002
  link_rate: link_speed +- 0.005
initial: {motor: 0 +- 0.02, link: 0 +- 0.02, motor_speed: 0 +- 0.5, link_speed: 0 +- 0.5,
          spring: 0 +- 2, external: 0 +- 5}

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
