"""Measurements. Run one as `python -m benchmarks.NAME` from the repository's root."""

import logging
import os
import sys
from pathlib import Path

# Before NumPy or ROS is imported: one thread for everyone, and DDS stays on this host.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="101")
os.environ.pop("ROS_STATIC_PEERS", None)

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "test"))  # The tests' random models.
logging.getLogger("descest_ros").setLevel(logging.ERROR)
