"""`descest simulate`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

from descest_ros.cli import shared
from descest_ros.model.file.reader import load_model
from descest_ros.model.linalg import Array
from descest_ros.recordings.outputs import write_simulation
from descest_ros.simulation.run import Simulation


def run(args: argparse.Namespace) -> shared.Outcome:
    """Write a simulated run."""
    model = load_model(args.model)
    shared.check_outputs([args.output], [args.model])
    simulation = Simulation(
        model, seed=args.seed, noise=args.noise, delta=args.delta, faults=args.fault
    )
    with shared.progress_bar("simulate") as progress:

        def chunks() -> Iterator[tuple[Array, Array, Array]]:
            done = 0
            for chunk in simulation.chunks(args.steps):
                yield chunk
                done += len(chunk[0])
                progress(done / args.steps)

        write_simulation(args.output, model, chunks())
    return {
        "steps": args.steps,
        "output": str(args.output),
    }, f"wrote {args.steps} steps to {args.output}"
