"""The ROS 2 nodes; the only users of rclpy."""
