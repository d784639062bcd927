# Distance, heading and their rates for a TurtleBot3, from its commands and its wheel odometry.
time: discrete
period: 0.05
states: [distance, heading, speed, yaw_rate]
inputs: [speed_command, turn_command]
units: {distance: m, heading: rad, speed: m/s, yaw_rate: rad/s}

# Each rate goes most of the way to its command in one step. The sizes of the noise are assumptions:
# there is no ground truth.
equations:
  - next(distance) = distance + 0.05 * speed +- 0.0005
  - next(heading) = heading + 0.05 * yaw_rate +- 0.003
  - next(speed) = 0.2 * speed + 0.8 * speed_command +- 0.25
  - next(yaw_rate) = 0.2 * yaw_rate + 0.8 * turn_command +- 0.6
measurements:
  wheel_speed: speed +- 0.03
  wheel_turn: yaw_rate +- 0.15

# Distance and heading count from the start.
initial: {distance: 0, heading: 0, speed: 0 +- 0.3, yaw_rate: 0 +- 2}

gaussian:
  process: [1.0e-8, 1.0e-6, 1.0e-3, 6.0e-3]
  measurement: [1.0e-4, 2.5e-3]
  initial: [0, 0, 0.04, 1]

# This odometry's yaw rate jumps by 125 rad/s where its heading wraps around. The gate drops those
# samples. A guaranteed estimator calls them inconsistent, and from then on has no bound for the
# distance and the heading, which no sensor sees. To keep the guarantee, add to a copy of this file:
#   outliers: [{outputs: [wheel_turn], at_least: 5}]
#   limits: {yaw_rate: [-2.84, 2.84]}
options:
  kalman: {gate: 0.999999}
  ellipsoid: {drifting: [distance, heading]}

# /cmd_vel has no header, so its receive time is used. It comes at 10 Hz, and is held in between.
signals:
  speed_command: {topic: /cmd_vel, field: linear.x}
  turn_command: {topic: /cmd_vel, field: angular.z}
  wheel_speed: {topic: /odom, field: twist.twist.linear.x}
  wheel_turn: {topic: /odom, field: twist.twist.angular.z}

excitation:
  speed_command: {offset: 0.1, amplitude: 0.08, frequency: 0.1}
  turn_command: {amplitude: 0.8, frequency: 0.2}
