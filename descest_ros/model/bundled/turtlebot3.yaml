# Distance, heading and their rates for a TurtleBot3, from its commands and its wheel odometry.
time: discrete
period: 0.05
states: [distance, heading, speed, yaw_rate]
inputs: [speed_command, turn_command]
outputs: [wheel_speed, wheel_turn]

# Each rate goes most of the way to its command in one step.
A: [[1, 0, 0.05, 0], [0, 1, 0, 0.05], [0, 0, 0.2, 0], [0, 0, 0, 0.2]]
B: [[0, 0], [0, 0], [0.8, 0], [0, 0.8]]
C: [[0, 0, 1, 0], [0, 0, 0, 1]]

# Distance and heading count from the start. The sizes are assumptions: there is no ground truth.
gaussian:
  process: [1.0e-8, 1.0e-6, 1.0e-3, 6.0e-3]
  measurement: [1.0e-4, 2.5e-3]
  initial: [0, 0, 0.04, 1]
box:
  process: [0.0005, 0.003, 0.25, 0.6]
  measurement: [0.03, 0.15]
  initial: [0, 0, 0.3, 2]

# This odometry's yaw rate jumps by 125 rad/s where its heading wraps around. The gate drops those
# samples. A guaranteed estimator calls them inconsistent, and from then on has no bound for the
# distance and the heading, which no sensor sees.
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
