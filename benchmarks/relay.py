"""The peer of the estimator node: it answers every sample with one and the same estimate."""

import array

import rclpy

from descest_ros.msg import Estimate, Sample
from descest_ros.nodes.main import new_executor
from descest_ros.nodes.wire import STREAM


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("relay")
    publisher, zeros = (
        node.create_publisher(Estimate, "estimate", STREAM),
        array.array("d", [0] * 6),
    )
    reply = Estimate(
        name=[f"x{i + 1}" for i in range(6)],
        state=zeros,
        lower=zeros,
        upper=zeros,
        shape=zeros * 6,
        status="ok",
    )

    def answer(sample: Sample) -> None:
        reply.header.stamp = sample.header.stamp
        publisher.publish(reply)

    node.create_subscription(Sample, "output", answer, STREAM)
    executor = new_executor()
    executor.add_node(node)
    while True:  # As our nodes spin.
        executor.spin_once(timeout_sec=0.1)


if __name__ == "__main__":
    main()
