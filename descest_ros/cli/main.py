"""Arguments and exit codes. A command's module is imported only when it runs."""

from __future__ import annotations

import argparse
import importlib
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

import descest_ros
from descest_ros.errors import DescestError

_ESTIMATORS = (
    "kalman, robust-kalman, ellipsoid, interval, zonotope, exact, polytope, minimax or "
    "minimax-observer"
)


def parser() -> argparse.ArgumentParser:
    """The whole command line."""
    top = argparse.ArgumentParser(
        prog="descest", description="Estimate the state of a descriptor system, with bounds."
    )
    top.add_argument("--version", action="version", version=descest_ros.__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def without_model(name: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False
        )
        sub.add_argument(
            "--json", action="store_true", help="print one JSON object and nothing else"
        )
        return sub

    def command(name: str, text: str, default_model: str | None = None) -> argparse.ArgumentParser:
        sub = without_model(name, text)
        sub.add_argument(
            "model", metavar="MODEL", nargs="?" if default_model else None, default=default_model,
            help="a model file, or the name of a bundled model",
        )  # fmt: skip
        return sub

    def recording(sub: argparse.ArgumentParser) -> None:
        sub.add_argument(
            "data", type=Path, metavar="DATA", nargs="+",
            help="CSV files, ROS 1 .bag files or ROS 2 bags, which are merged by time; and the "
            ".msg files of types that a bag does not define, or their folder",
        )  # fmt: skip

    def timing(sub: argparse.ArgumentParser) -> None:
        sub.add_argument(
            "--latency", type=float, metavar="SECONDS",
            help="how long a step waits for a late message",
        )  # fmt: skip
        sub.add_argument(
            "--max-gap", type=float, metavar="SECONDS", help="the longest gap that is bridged"
        )

    def estimator(sub: argparse.ArgumentParser, more: str = "") -> None:
        sub.add_argument(
            "-e", "--estimator", metavar="NAME", action="append", default=[],
            help=f"{_ESTIMATORS}; default: the best that the model admits{more}",
        )  # fmt: skip
        sub.add_argument(
            "--classic", action="store_true", default=None, help="run it exactly as its paper does"
        )
        sub.add_argument(
            "--mode",
            choices=("filter", "predict", "smooth"),
            help="x(k|k), x(k+1|k) or the smoother",
        )
        sub.add_argument(
            "--confidence", type=float, help="of a covariance's intervals (default 0.99)"
        )
        sub.add_argument(
            "--set",
            metavar="OPTION=VALUE",
            action="append",
            default=[],
            help="any other option of the estimator",
        )

    def plant(sub: argparse.ArgumentParser, steps: int | None) -> None:
        sub.add_argument("--steps", type=int, default=steps, help="how many steps to simulate")
        sub.add_argument("--seed", type=int, default=0, help="of the noise (default 0)")
        sub.add_argument(
            "--noise", choices=("uniform", "gaussian", "vertex"), help="vertex is the worst case"
        )
        sub.add_argument("--delta", help="the model's uncertainty: -1 to 1, fixed or varying")
        sub.add_argument(
            "--fault", action="append", default=[], metavar="FAULT",
            help="such as y1:bias=1.5@40, y1:stuck@40-80 or y1:dropout@40-80",
        )  # fmt: skip

    demo = command("demo", "run the three nodes over real ROS 2 on this host", "three_state")
    estimator(demo)
    plant(demo, None)
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FOLDER",
        help="for the bag and the report (default: descest_demo)",
    )

    recording(without_model("inspect", "list what a recording holds, as signals for a model"))

    without_model("compile", "compile every step now, so that no later start waits")

    command("check", "explain a model, and which estimators suit it")

    design = command("design", "design an estimator offline, and verify it")
    estimator(design)
    design.add_argument("-o", "--output", type=Path, metavar="FILE", help="write the design file")

    simulate = command("simulate", "write a simulated run, with its truth")
    plant(simulate, 200)
    simulate.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help="a .csv file, or a new bag folder",
    )

    replay = command("replay", "run a CSV file or a bag through estimators")
    recording(replay)
    estimator(replay, "; repeat it to compare")
    replay.add_argument(
        "--design", type=Path, action="append", default=[], metavar="FILE", help="use a design file"
    )
    replay.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="a .csv file, or a new bag folder"
    )
    replay.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write a self-contained report"
    )
    timing(replay)

    calibrate = command("calibrate", "write the model again, with noise sizes that fit recordings")
    recording(calibrate)
    calibrate.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT.yaml", help="the new model file"
    )
    timing(calibrate)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Bad input gives 2, and an interruption 130."""
    args = parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Threads only slow small matrices down.
    log, handler = logging.getLogger("descest_ros"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # Like Ctrl-C, so that drafts are removed and child processes stopped.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        result, text = importlib.import_module(f"descest_ros.cli.{args.command}").run(args)
        encoding = sys.stdout.encoding or "ascii"
        print(
            json.dumps(result, allow_nan=False)
            if args.json
            else text.encode(encoding, "replace").decode(encoding)
        )
    except (DescestError, OSError) as error:
        print(f"descest: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("descest: interrupted", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)
        signal.signal(signal.SIGTERM, previous)
    return 0
