# An example of more settings: ros2 launch descest_ros estimator.launch.py model:=husky params_file:=...
/**:
  ros__parameters:
    estimator: kalman
    frame_id: odom
    latency: 0.1
    markers: {states: [heading, yaw_rate]}
    odometry: {yaw: heading, yaw_rate: yaw_rate}
    options: {kalman: {gate: 0.999999}}
