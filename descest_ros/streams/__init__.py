"""From message fields to aligned steps, and from estimates to markers. It knows no rclpy."""
