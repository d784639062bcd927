"""Replay against rosbags alone, and how its time and memory grow with the record."""

from __future__ import annotations

import contextlib
import io
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from rosbags.highlevel import AnyReader

import descest_ros as de
from benchmarks import ROOT
from benchmarks.timing import Line, best
from descest_ros.cli.main import main

HUSKY = ROOT.parent / "shared" / "data" / "recordings" / "husky" / "husky.bag"


def descest(*arguments: object) -> dict[str, object]:
    """One command in this process, so that neither side is charged for its imports."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        assert main([*map(str, arguments), "--json"]) == 0, errors.getvalue()
    return json.loads(out.getvalue())


def decode(path: Path, topics: set[str]) -> int:
    with AnyReader([path]) as reader:
        wanted = [each for each in reader.connections if each.topic in topics]
        return sum(
            reader.deserialize(data, each.msgtype) is not None
            for each, _, data in reader.messages(wanted)
        )


def in_a_process(*arguments: object) -> tuple[float, float]:
    """A command's seconds, and its peak memory in MB. The parent's count would include its own."""
    code = "from descest_ros.cli.main import main; assert not main()\n"
    code += "print(open('/proc/self/status').read())"
    began, command = time.perf_counter(), [sys.executable, "-c", code, *map(str, arguments)]
    status = subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True)
    return time.perf_counter() - began, int(status.partition("VmHWM:")[2].split()[0]) / 1024


def lines() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if HUSKY.exists():
            topics = {signal.topic for signal in de.load_model("husky").signals.values()}
            assert decode(HUSKY, topics) > 15_000
            descest("design", "husky", "-o", folder / "design.json")
            stored = ["--design", folder / "design.json"]
            for label, options in (("kalman", ["-e", "kalman"]), ("stored interval", stored)):
                command = "replay", "husky", HUSKY, *options
                assert descest(*command)["consistency"] == 1
                ours, theirs = best(
                    lambda c=command: descest(*c), lambda: decode(HUSKY, topics), rounds=7
                )
                yield Line(f"replay of the Husky bag, {label} / rosbags", ours, theirs, "s", 2)
        else:
            print(f"skipped the Husky lines: there is no {HUSKY}", file=sys.stderr)
        found = []
        for steps in (100_000, 1_000_000):
            data = folder / f"{steps}.csv"
            in_a_process("simulate", "three_state", "--steps", steps, "-o", data)
            found.append(in_a_process("replay", "three_state", data, "-e", "kalman"))
        (short, small), (long, large) = found
        yield Line("replay, 1,000,000 steps / 100,000", long, short, "s", 11)
        yield Line("the same, peak memory", large, small, "MB", 1.05)
