# Heading, yaw rate and gyro bias of a Clearpath Husky, from its gyro and its wheel odometry.
#
# Nothing says how the yaw rate evolves: it is an unknown input. So there are three states but only
# two equations, and E is rectangular.
time: discrete
period: 0.1
states: [heading, yaw_rate, gyro_bias]
outputs: [gyro, wheels]

# heading+ - 0.05 yaw_rate+ = heading + 0.05 yaw_rate     (the trapezoid rule)
# gyro_bias+                = 0.999 gyro_bias             (it wanders, but stays within 0.02)
E: [[1, -0.05, 0], [0, 0, 1]]
A: [[1, 0.05, 0], [0, 0, 0.999]]
C: [[0, 1, 1], [0, 1, 0]]

# The heading counts from the start. The two sensors differ by 0.05 rad/s RMS and 0.4 at most; most
# of that is wheel slip. With no ground truth, the split between them is an assumption.
gaussian:
  process: [1.0e-6, 1.0e-8]
  measurement: [4.0e-4, 2.1e-3]
  initial: [0, 1, 2.5e-5]
box:
  process: [0.003, 2.0e-5]
  measurement: [0.06, 0.4]
  initial: [0, 2, 0.02]

# No sensor sees the heading itself, so its bound grows and the ellipsoid covers the other two.
options:
  ellipsoid: {drifting: [heading]}

signals:
  gyro: {topic: /imu/data, field: angular_velocity.y}  # the IMU is mounted on its side
  wheels: {topic: /husky_velocity_controller/odom, field: twist.twist.angular.z}

excitation:
  yaw_rate: {amplitude: 0.4, frequency: 0.1}
