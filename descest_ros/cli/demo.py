"""`descest demo`: the three nodes as separate processes, without `launch`."""

from __future__ import annotations

import argparse
import itertools
import logging
import os
import secrets
from pathlib import Path

from descest_ros.cli import shared
from descest_ros.errors import DescestError
from descest_ros.evaluation import report
from descest_ros.evaluation.replay import replay
from descest_ros.evaluation.scores import percent
from descest_ros.evaluation.summary import Summary
from descest_ros.files import atomic
from descest_ros.model.file.reader import load_model
from descest_ros.simulation.run import simulate


def run(args: argparse.Namespace) -> shared.Outcome:
    """Run the nodes, judge what they published, and leave a bag and a report."""
    model = load_model(args.model)
    steps = min(max(100, round(3 / model.period)), 600) if args.steps is None else args.steps
    plant = {"seed": args.seed, "noise": args.noise, "delta": args.delta, "faults": args.fault}
    simulate(model, min(steps, 1000), **plant)  # Bad arguments fail here, not in a child.
    names = (Path("descest_demo" + f"_{n}" * (n > 1)) for n in itertools.count(1))
    folder = args.output or next(path for path in names if not path.exists())
    shared.check_outputs([folder], [args.model])
    report.plotting()

    # Nothing leaves this host, and no robot on it hears the demo.
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(40 + secrets.randbelow(60))
    )
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ.pop("ROS_DISCOVERY_SERVER", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    try:
        from descest_ros.nodes.demo import exchange
    except ImportError as error:
        raise DescestError(
            f"the demo needs ROS 2 and our messages ({error}): source a workspace built with "
            'colcon, or run pip install ".[ros]" in the repository'
        ) from None

    with atomic(folder) as draft:
        draft.mkdir()
        simulator = {
            **plant,
            "steps": steps,
            "speed": min(max(1.0, steps * model.period / 4), 250 * model.period),
        }
        live = exchange(
            args.model, shared.one_estimator(args), shared.options(args), simulator, draft / "bag"
        )
        summary = Summary([live.design])
        notices: list[str] = []
        scores = replay(model, draft / "bag", [live.design], notify=notices.append, summary=summary)
        for notice in notices:
            logging.getLogger("descest_ros").warning("%s", notice)
        title = f"Demo: {Path(args.model).stem}"
        page = report.render(title, summary, [scores[0].summary()], notices)
        (draft / "report.html").write_text(page, encoding="utf-8")
    result = {
        **live.score.summary(),
        "steps_inside": live.steps_inside,
        "bag": str(folder / "bag"),
        "report": str(folder / "report.html"),
    }
    del result["seconds_per_step"]
    rows = [
        [
            model.label(name),
            *(
                "∞" if state[key] is None else f"{state[key]:.3g}"
                for key in ("mean_half_width", "rmse")
            ),
            percent(state["coverage"] or 0),
        ]
        for name, state in result["states"].items()
        if name in model.states
    ]
    bound = "the ellipsoid" if live.design.kind == "ellipsoid" else "all its bounds"
    lines = [
        f"simulator_node, design_node and estimator_node ({live.design.estimator}) exchanged "
        f"{result['steps']} steps over DDS.",
        f"The truth was inside {bound} at {live.steps_inside} of them; the status was ok at "
        f"{percent(result['consistency'])}.",
        shared.table([["state", "mean half-width", "RMSE", "coverage"], *rows]),
        f"wrote {result['bag']} and {result['report']}",
    ]
    return result, "\n".join(lines)
