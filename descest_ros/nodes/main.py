"""The executables' entry points: start a node, spin it, and leave cleanly."""

from __future__ import annotations

import importlib
import logging
import os
import signal
import sys
from typing import Any

from descest_ros.errors import DescestError

_ONE_TYPE = (
    "ROS wants one type in a list, and reads a bare y, n, yes, no, on or off as true or false: "
    "write [0.0, 0.1] for [0, 0.1], and ['x', 'y'] for [x, y]"
)


def design() -> int:
    """`design_node`."""
    return _run("design", "design", "DesignNode")


def estimator() -> int:
    """`estimator_node`."""
    return _run("estimator", "estimator.node", "EstimatorNode")


def simulator() -> int:
    """`simulator_node`."""
    return _run("simulator", "simulator", "SimulatorNode")


def player() -> int:
    """`player_node`."""
    return _run("player", "player", "PlayerNode")


def new_executor(context: Any = None) -> Any:
    """One thread. The events executor, where it exists, takes a third off the round trip."""
    try:
        from rclpy.experimental import EventsExecutor as Executor
    except ImportError:
        from rclpy.executors import SingleThreadedExecutor as Executor
    return Executor(context=context)


class _ToRos(logging.Handler):
    def __init__(self, node_name: str) -> None:
        super().__init__()
        self._logger = importlib.import_module("rclpy.logging").get_logger(node_name)

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())


def _run(program: str, module: str, name: str) -> int:
    """Ctrl-C and SIGTERM exit 0, at any moment; a bad parameter exits 2."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Threads only slow small matrices down.
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(
            f"usage: {program}_node --ros-args -p NAME:=VALUE ...\ndocs/nodes.md in the package's "
            "sources lists the parameters."
        )
        return 0
    stopped = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.append(True))
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        node_class = getattr(importlib.import_module(f"descest_ros.nodes.{module}"), name)
    except ImportError as error:
        print(
            f'{program}_node needs ROS 2 ({error}): source a workspace, or pip install ".[ros]"',
            file=sys.stderr,
        )
        return 2
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        text = f"bad ROS arguments or parameter file: {error}"
        text += f". {_ONE_TYPE}" * ("same type" in text)
        print(f"{program}_node: error: {text}", file=sys.stderr)
        return 2
    logging.getLogger("descest_ros").addHandler(_ToRos(f"{program}_node"))
    logging.getLogger("descest_ros").setLevel(logging.INFO)
    try:
        node = node_class()
        executor = new_executor()
        executor.add_node(node)
        # A flag, not an exception: a signal never cuts a callback, or a file, in half.
        while not stopped:
            executor.spin_once(timeout_sec=0.1)
        executor.shutdown()
        node.destroy_node()
    except DescestError as error:
        print(f"{program}_node: error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)  # A second Ctrl-C must not kill the exit.
    return 0


if __name__ == "__main__":
    sys.exit(globals()[sys.argv.pop(1)]())
