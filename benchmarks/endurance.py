"""A million messy samples through the live node, at six times their pace: its bounds and memory.

The sensors run at 200, 30 and 10 Hz, with jitter, 5% loss, reordering and a two-second outage.
"""

from __future__ import annotations

import re
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PointStamped
from support import cart
from support.ros import Graph, stamp_of, stamped

import descest_ros as de

SAMPLES, SPEED = 1_000_000, 6


def resident(pid: int) -> float:
    """A process's memory in MB."""
    found = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) / 1024


def main() -> int:
    messages, tally, memory = cart.messages(4400, outage=(600, 602))[:SAMPLES], Counter(), []
    with tempfile.TemporaryDirectory() as folder, closing(Graph()) as graph:
        de.design(cart.MODEL, "zonotope").save(f"{folder}/design.json")
        node = graph.start("estimator", design_file=f"{folder}/design.json", latency=0.5)
        publishers = [graph.publisher(PointStamped, topic) for topic, _, _ in cart.SENSORS.values()]
        graph.diagnosis("no message yet")
        message, began = PointStamped(), time.monotonic()
        for count, (arrival, output, stamp, value) in enumerate(messages, start=1):
            graph.pause(arrival / SPEED - (time.monotonic() - began))
            message.point.x = value
            publishers[output].publish(stamped(message, stamp))
            while graph.estimates:
                estimate = graph.estimates.pop()
                truth = cart.truth([stamp_of(estimate)])[0]
                inside = np.all((estimate.lower <= truth) & (truth <= estimate.upper))
                tally["inside" if inside and estimate.guaranteed else "not inside"] += 1
            if count % (SAMPLES // 10) == 0:
                memory.append(resident(node.process.pid))
                print(f"{count:9,} samples: {memory[-1]:.1f} MB; steps {dict(tally)}", flush=True)
    return int(tally["not inside"] > 0 or memory[-1] > 1.02 * memory[0])


if __name__ == "__main__":
    sys.exit(main())
