# Position and heading of a Clearpath Husky outdoors, from its wheels, its gyro and a plain GPS.
# x is east and y north of the first fix. No sensor sees the heading: it shows as the robot drives.
#
# There is no ground truth, so every bound here is an assumption. The data can only fail to
# contradict them, and in robot_localization's test recording they do not.
time: continuous
period: 0.03333  # the gyro's, so that its vibration averages out
states: [x, y, yaw]
inputs: [speed, gyro]
angles: [yaw]
units: {x: m, y: m, yaw: rad, speed: m/s, gyro: rad/s, east: m, north: m}

# Along the heading, the wheels' error and the age of their last sample; across it, skidding.
disturbances: {slip: 0.15, skid: 0.1}
equations:
  - der(x) = (speed + slip) * cos(yaw) - skid * sin(yaw)
  - der(y) = (speed + slip) * sin(yaw) + skid * cos(yaw)
  - der(yaw) = gyro +- 0.01  # its bias, and the error of its scale

# The receiver reports a deviation of 0.8 to 1.7 m.
measurements:
  east: x +- 4
  north: y +- 4

signals:
  speed: {topic: /husky_velocity_controller/odom, field: twist.twist.linear.x}
  gyro: {topic: /imu/data, field: angular_velocity.y}  # the IMU is mounted on its side
  east: {topic: /fix, field: east}
  north: {topic: /fix, field: north}

excitation:
  speed: {offset: 1}
  gyro: {amplitude: 0.2, frequency: 0.05}
