# A two-link arm in a vertical plane, which presses its tip against a wall and slides it up and
# down. There is no force sensor: the contact force follows from the torques and the motion.
#
#   M(q) q'' + c(q, q') + g(q) = torque - J(q)' force        reach(q) = wall
#
# The constraint is on positions, and the force appears only after it is differentiated twice:
# index 3. The shoulder's angle q1 counts upwards from the horizontal, and the elbow's q2 from the
# first link. Each link's mass is at its end.
time: continuous
period: 0.01
states: [q1, q2, v1, v2, force]
inputs: [torque1, torque2]
units: {q1: rad, q2: rad, v1: rad/s, v2: rad/s, force: N, torque1: N m, torque2: N m}
parameters:
  l1: 0.4
  l2: 0.35
  m1: 2.0
  m2: 1.5
  g: 9.81
  spring: 20  # at the shoulder, where it carries the weight
  friction: 1.5
  wall: 0.45
  h: m2 * l1 * l2

# Each torque is off by up to 0.05 N m. The kinematics and the contact are exact.
equations:
  - der(q1) = v1
  - der(q2) = v2
  - ((m1 + m2) * l1^2 + m2 * l2^2 + 2 * h * cos(q2)) * der(v1) + (m2 * l2^2 + h * cos(q2)) * der(v2)
    - h * sin(q2) * (2 * v1 * v2 + v2^2) + (m1 + m2) * g * l1 * cos(q1) + m2 * g * l2 * cos(q1 + q2)
    = torque1 - spring * q1 - friction * v1 + (l1 * sin(q1) + l2 * sin(q1 + q2)) * force +- 0.05
  - (m2 * l2^2 + h * cos(q2)) * der(v1) + m2 * l2^2 * der(v2)
    + h * sin(q2) * v1^2 + m2 * g * l2 * cos(q1 + q2)
    = torque2 - friction * v2 + l2 * sin(q1 + q2) * force +- 0.05
  - l1 * cos(q1) + l2 * cos(q1 + q2) = wall
measurements:
  encoder1: q1 +- 0.0005
  encoder2: q2 +- 0.0005
  tachometer1: v1 +- 0.005
  tachometer2: v2 +- 0.005
initial: {q1: -0.84 +- 0.05, q2: 1.86 +- 0.05, v1: 0 +- 0.1, v2: 0 +- 0.1}
limits: {force: [0, 100]}  # a wall can only push

# The offsets press with 20 N at shoulder height, where the spring holds the arm steady.
excitation:
  torque1: {offset: -4.97, amplitude: 2.5, frequency: 0.3}
  torque2: {offset: -3.27, amplitude: 0.5, frequency: 0.5}
