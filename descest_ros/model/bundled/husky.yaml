# Heading, yaw rate and gyro bias of a Clearpath Husky, from its gyro and its wheel odometry.
#
# Nothing says how the yaw rate evolves: it is an unknown input. So there are three states but only
# two equations, and E is rectangular.
time: discrete
period: 0.1
states: [heading, yaw_rate, gyro_bias]
units: {heading: rad, yaw_rate: rad/s, gyro_bias: rad/s, gyro: rad/s, wheels: rad/s}

equations:
  - next(heading) = heading + 0.05 * (yaw_rate + next(yaw_rate)) +- 0.003  # the trapezoid rule
  - next(gyro_bias) = 0.999 * gyro_bias +- 2.0e-5  # it wanders, but stays within 0.02

# The two sensors differ by 0.05 rad/s RMS and 0.4 at most; most of that is wheel slip. With no
# ground truth, the split between them is an assumption.
measurements:
  gyro: yaw_rate + gyro_bias +- 0.06
  wheels: yaw_rate +- 0.4

# The heading counts from the start.
initial: {heading: 0, yaw_rate: 0 +- 2, gyro_bias: 0 +- 0.02}

gaussian:
  process: [1.0e-6, 1.0e-8]
  measurement: [4.0e-4, 2.1e-3]
  initial: [0, 1, 2.5e-5]

# No sensor sees the heading itself, so its bound grows and the ellipsoid covers the other two.
options:
  ellipsoid: {drifting: [heading]}

signals:
  gyro: {topic: /imu/data, field: angular_velocity.y}  # the IMU is mounted on its side
  wheels: {topic: /husky_velocity_controller/odom, field: twist.twist.angular.z}

excitation:
  yaw_rate: {amplitude: 0.4, frequency: 0.1}
