"""Start our nodes as child processes, where `launch` is not to be had."""

from __future__ import annotations

import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml


class _Quoting(yaml.SafeDumper):
    """ROS reads a bare y or no as a boolean, so all text is quoted."""


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"')
)


class NodeProcess:
    """One node: `design`, `estimator` or `simulator`. Parameters of None or [] are left out."""

    def __init__(
        self, node: str, parameters: Mapping[str, Any], ros_args: Sequence[str] = ()
    ) -> None:
        self.name = f"{node}_node"
        self._folder = tempfile.TemporaryDirectory()
        self._log, file = Path(self._folder.name, "log"), Path(self._folder.name, "parameters.yaml")
        given = {key: value for key, value in parameters.items() if value not in (None, [])}
        text = yaml.dump(
            given, Dumper=_Quoting, default_flow_style=True, allow_unicode=True, width=1 << 20
        )
        file.write_text(f"/**:\n  ros__parameters: {text}", encoding="utf-8")
        command = [sys.executable, "-m", "descest_ros.nodes.main", node, "--ros-args", *ros_args]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                command + ["--params-file", str(file)] * bool(given), stdout=log, stderr=log
            )

    @property
    def output(self) -> str:
        """All that the node has printed."""
        return self._log.read_text(errors="replace")

    def stop(self) -> int:
        """Send Ctrl-C, and wait for the exit code."""
        self.process.send_signal(signal.SIGINT)
        try:
            return self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    def __enter__(self) -> NodeProcess:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._folder.cleanup()
